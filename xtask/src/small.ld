SECTIONS {
    /* A program that is stripped, and aborts on a panic, never unwinds. No option of rustc's drops the libraries' tables. */
    /DISCARD/ : { *(.eh_frame .gcc_except_table*) }

    /* The kernel maps the pages around each one that is used. Kept together, these stay out of memory. */
    .text.seldom : {
        *(.text.*addr2line* .text.*backtrace_rs* .text.*gimli* .text.*miniz_oxide* .text.*rustc_demangle*)
        *libunwind.a:(.text .text.*)
        *(.text.*core..fmt..Debug*)
        /* These seldom run after the start, when the agent and its guardian unmap them. */
        *(.text.*clap_builder* .text.*clap_lex* .text.*aya_obj* .text.*3aya3bpf* .text.*6object4read* .text.*toml_*)
    }
} INSERT AFTER .text;
