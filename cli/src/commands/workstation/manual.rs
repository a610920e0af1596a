//! Man pages and shell completions, made from the same definitions as `--help`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::Cli;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  source <(mil1553 completions bash)
  mil1553 completions fish > ~/.config/fish/completions/mil1553.fish")]
pub struct Completions {
    /// The shell
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> anyhow::Result<()> {
        // The generator panics when a write fails, as one to a closed pipe does.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "mil1553", &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}

#[derive(clap::Args)]
pub struct Pages {
    /// An existing folder
    folder: PathBuf,
}

impl Pages {
    pub fn run(self) -> anyhow::Result<()> {
        let mut command = Cli::command().disable_help_subcommand(true);
        command.build();
        write_pages(&command, &self.folder)
    }
}

fn write_pages(command: &clap::Command, folder: &Path) -> anyhow::Result<()> {
    let source = concat!("mil1553 ", env!("CARGO_PKG_VERSION"));
    let man = Man::new(command.clone().after_help(None::<&str>)).source(source).manual("mil1553 manual");
    let mut page = Vec::new();
    man.render(&mut page)?;
    // Left to the generator, the examples would be filled into one paragraph.
    if let Some(examples) = command.get_after_help() {
        page.extend(b".SH EXAMPLES\n.nf\n");
        for line in examples.to_string().lines().filter(|line| *line != "Examples:") {
            writeln!(page, "\\&{}", line.replace('\\', "\\e").replace('-', "\\-"))?;
        }
        page.extend(b".fi\n");
    }
    let path = folder.join(man.get_filename());
    fs::write(&path, page).with_context(|| format!("cannot write {}", path.display()))?;
    command.get_subcommands().filter(|child| !child.is_hide_set()).try_for_each(|child| write_pages(child, folder))
}
