//! The boards that a machine knows: the built-in ones and the user's.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use super::{Board, PciId};
use crate::Error;

const BUILT_IN: [&str; 4] = [
    include_str!("../../boards/excalibur-mch.toml"),
    include_str!("../../boards/excalibur-4000pci.toml"),
    include_str!("../../boards/excalibur-4000pcie.toml"),
    include_str!("../../boards/virtual.toml"),
];

/// A set of board descriptions.
#[derive(Debug, Clone)]
pub struct Boards(Vec<Board>);

impl Boards {
    /// Where a machine's own descriptions go, as `NAME.toml`.
    pub const FOLDER: &str = "/etc/mil1553/boards";

    /// The descriptions that come with this crate.
    #[must_use]
    pub fn built_in() -> Self {
        Self(BUILT_IN.iter().map(|text| Board::parse(text).expect("the tests parse each built-in board")).collect())
    }

    /// The built-in descriptions, then those in [`FOLDER`](Self::FOLDER) in the order of their names.
    pub fn installed() -> Result<Self, Error> {
        let mut boards = Self::built_in();
        boards.add_folder(Path::new(Self::FOLDER))?;
        Ok(boards)
    }

    pub(super) fn add_folder(&mut self, folder: &Path) -> Result<(), Error> {
        let cannot_read = |path: &Path| Error::io(format!("cannot read {}", path.display()));
        let entries = match fs::read_dir(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries.map_err(cannot_read(folder))?,
        };
        let paths: Result<Vec<_>, _> = entries.map(|entry| entry.map(|entry| entry.path())).collect();
        let mut paths = paths.map_err(cannot_read(folder))?;
        // Hidden files are editors' locks and the like.
        paths.retain(|path| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
                && path.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b"."))
        });
        paths.sort();
        for path in paths {
            let text = mil1553_text::read_document(File::open(&path).map_err(cannot_read(&path))?);
            let board = text.map_err(|error| error.to_string()).and_then(|text| super::file::parse(&text));
            self.add(board.map_err(|cause| Error::Board { cause: format!("{}: {cause}", path.display()) })?);
        }
        Ok(())
    }

    /// Adds a description, in place of any with the same name.
    pub fn add(&mut self, board: Board) {
        self.0.retain(|other| other.name != board.name);
        self.0.push(board);
    }

    /// Every description, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Board> {
        self.0.iter()
    }

    /// The description of a device. One that names its subsystem wins, then the one added last.
    #[must_use]
    pub fn find(&self, device: PciId) -> Option<&Board> {
        let fits = self.0.iter().flat_map(|board| board.pci_ids.iter().map(move |id| (board, id)));
        fits.filter(|(_, id)| id.covers(device)).max_by_key(|(_, id)| id.subsystem.is_some()).map(|(board, _)| board)
    }
}
