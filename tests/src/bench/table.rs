//! Tables that read well in a terminal and can be pasted into Markdown.

/// The first row is the heading.
pub fn print(rows: &[Vec<String>]) {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    println!();
    for (position, row) in rows.iter().enumerate() {
        let cells: String =
            row.iter().zip(&widths).map(|(cell, &width)| format!(" {cell:width$} |")).collect();
        println!("|{cells}");
        if position == 0 {
            println!("|{}", widths.iter().map(|width| "-".repeat(width + 2) + "|").collect::<String>());
        }
    }
}

pub fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(str::to_owned).into()
}

/// A row for [`print_targets`].
pub fn target(aim: &str, measured: &str, met: bool) -> Vec<String> {
    row([aim, measured, if met { "met" } else { "MISSED" }])
}

/// A miss is reported, and is no error.
pub fn print_targets(heading: &str, rows: Vec<Vec<String>>) {
    println!("\n## {heading}");
    print(&[vec![row(["Target", "Measured", ""])], rows].concat());
}
