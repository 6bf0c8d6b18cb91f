//! Writes the man pages and shell completions. They are made from the definitions of the command line, so
//! they cannot go out of date.

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/capgate"),
    (Shell::Zsh, "zsh/vendor-completions/_capgate"),
    (Shell::Fish, "fish/vendor_completions.d/capgate.fish"),
];

/// This section ends the man page capgate(1).
const FILES: &str = r".SH FILES
.TP
.I /etc/capgate/capgate.toml
The configuration of capgate.service.
.TP
.I /var/lib/capgate
Where the service may write captures and a shadow's differences.
.TP
.I /usr/share/doc/capgate
The manual, example configurations, alert rules and a dashboard.
";

pub(super) fn run(folder: &Path) -> Result<ExitCode> {
    for (shell, path) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut public_commands(), "capgate", &mut script);
        write(&folder.join(path), &script)?;
    }
    let mut command = public_commands().disable_help_subcommand(true);
    command.build();
    write_pages(&folder.join("man/man1"), &command, FILES)?;
    Ok(ExitCode::SUCCESS)
}

/// Returns the command line without its hidden commands. Completions would offer those too, and clap cannot
/// remove a command.
fn public_commands() -> Command {
    let all = super::Arguments::command();
    Command::new("capgate")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .subcommand_required(true)
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()).cloned())
}

fn write_pages(folder: &Path, command: &Command, ending: &str) -> Result<()> {
    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    let man = man.source(concat!("capgate ", env!("CARGO_PKG_VERSION")));
    man.render(&mut page)?;
    page.extend(ending.as_bytes());
    write(&folder.join(man.get_filename()), &page)?;
    command
        .get_subcommands()
        .try_for_each(|command| write_pages(folder, command, ".SH \"SEE ALSO\"\n.BR capgate (1)\n"))
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content))
        .with_context(|| format!("cannot write {}", path.display()))
}
