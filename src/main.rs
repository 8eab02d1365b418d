fn main() -> std::process::ExitCode {
    spacetime_hpc::command_line()
}
