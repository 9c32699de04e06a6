//! The real `dozectl report`, on histories whose figures are known.

mod advice;
mod diary;
mod figures;
mod names;
mod nights;
