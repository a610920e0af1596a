//! Commands and long options in any letter case, with `-` or `_`.

use std::ffi::OsString;

use clap::Command;
use mil1553_text::typed::spells;

/// Rewrites the names among `arguments` as `command` spells them.
pub fn normalise(mut command: &Command, mut arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut normalised: Vec<_> = arguments.next().into_iter().collect();
    for argument in arguments.by_ref() {
        let text = argument.to_str().unwrap_or_default();
        if text == "--" {
            normalised.push(argument);
            break;
        }
        let named = command.get_subcommands().find(|named| !text.starts_with('-') && spells(text, named.get_name()));
        normalised.push(match named {
            Some(named) => {
                command = named;
                named.get_name().into()
            }
            None if text.starts_with("--") => {
                let (name, value) = text.split_at(text.find('=').unwrap_or(text.len()));
                (name.to_ascii_lowercase().replace('_', "-") + value).into()
            }
            None => argument,
        });
    }
    normalised.extend(arguments);
    normalised
}
