//! The file of `-pc_dhif_report`.
//!
//! One option may reach many solvers at once: the blocks of bjacobi or asm, or the levels of a multigrid. Each of those
//! gets a file of its own.

use super::{options, sys};
use crate::{Error, ErrorKind, Report, Result, comm};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The numbers that this process's inner solvers have for one name.
#[derive(Default)]
struct IssuedNumbers {
    issued: usize,
    returned: BTreeSet<usize>,
}

fn numbers() -> MutexGuard<'static, BTreeMap<PathBuf, IssuedNumbers>> {
    static BY_NAME: Mutex<BTreeMap<PathBuf, IssuedNumbers>> = Mutex::new(BTreeMap::new());
    BY_NAME.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The lowest number that no other live solver of this process has for a name.
struct Share {
    name: PathBuf,
    number: usize,
}

impl Share {
    fn new(name: &Path) -> Self {
        let mut all = numbers();
        let numbers = all.entry(name.into()).or_default();
        let number = numbers.returned.pop_first().unwrap_or(numbers.issued);
        numbers.issued = numbers.issued.max(number + 1);
        Self { name: name.into(), number }
    }

    /// The name itself for the first solver of the world's first rank, else `STEM.RANK.NUMBER.EXTENSION`.
    fn path(&self) -> PathBuf {
        let (rank, _) = comm::world();
        if rank == 0 && self.number == 0 {
            return self.name.clone();
        }
        let mut file = self.name.file_stem().unwrap_or_default().to_owned();
        file.push(format!(".{rank}.{}", self.number));
        if let Some(extension) = self.name.extension() {
            file.push(".");
            file.push(extension);
        }
        self.name.with_file_name(file)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        numbers().entry(std::mem::take(&mut self.name)).or_default().returned.insert(self.number);
    }
}

/// Where one solver's reports go.
#[derive(Default)]
pub struct ReportFile {
    share: Option<Share>,
}

impl ReportFile {
    /// For the first rank of `owner`, which has been given this name.
    pub fn write(&mut self, owner: sys::PetscObject, name: &Path, report: &Report) -> Result<()> {
        // SAFETY: the owner is live.
        let is_inner = unsafe { sys::DHIFShimIsInner(owner) } != 0;
        let is_from_database = options::find(owner, c"-pc_dhif_report")?.is_some_and(|given| Path::new(&given) == name);
        let is_device = ["/dev/stdout", "/dev/stderr", "/dev/null"].map(Path::new).contains(&name);
        let path = if is_inner && is_from_database && !is_device {
            self.share.take_if(|share| share.name != name);
            self.share.get_or_insert_with(|| Share::new(name)).path()
        } else {
            name.into()
        };
        let text = report.to_json() + "\n";
        std::fs::write(&path, text).map_err(|cause| {
            Error::new(ErrorKind::Petsc, format!("cannot write the report to {}: {cause}", path.display()))
        })
    }
}
