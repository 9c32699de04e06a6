SECTIONS {
    /* A program that is stripped, and aborts on a panic, never unwinds. No option of rustc's drops the libraries' tables. */
    /DISCARD/ : { *(.eh_frame .gcc_except_table*) }

    /* The kernel maps the pages around each one that is used. Kept together, these stay out of memory. */
    .text.unused : {
        *(.text.*addr2line* .text.*backtrace_rs* .text.*gimli* .text.*miniz_oxide* .text.*rustc_demangle*)
        *libunwind.a:(.text .text.*)
        *(.text.*12clap_builder6output* .text.*12clap_builder5error* .text.*core..fmt..Debug*)
    }
} INSERT AFTER .text;
