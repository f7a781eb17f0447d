//! The `flowsieve` program.

mod allocator;

fn main() -> std::process::ExitCode {
    flowsieve::main()
}
