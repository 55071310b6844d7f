//! The options as text: in the database, under `-help`, and on their way from the setters.

use super::handles::{c_text, call};
use super::{slips, sys};
use crate::{Compression, Error, ErrorKind, Factor, Options, Precision, Result, Smoother};
use std::ffi::{CStr, c_void};

/// One `-pc_dhif_*` option.
pub struct Setting {
    name: &'static CStr,
    help: &'static str,
    function: &'static CStr,
    allowed: &'static str,
    get: fn(&Options) -> String,
    /// `None` if the text is no such value.
    set: fn(&mut Options, &str) -> Option<()>,
}

/// Each choice with its name, in the order of the C enumeration.
pub const COMPRESSIONS: [(&str, Compression); 5] = [
    ("auto", Compression::Auto),
    ("energy", Compression::Energy),
    ("scaled", Compression::Scaled),
    ("id", Compression::Id),
    ("blr", Compression::Blr),
];
pub const PRECISIONS: [(&str, Precision); 3] =
    [("auto", Precision::Auto), ("single", Precision::Single), ("double", Precision::Double)];
pub const FACTORS: [(&str, Factor); 3] = [("auto", Factor::Auto), ("cholesky", Factor::Cholesky), ("lu", Factor::Lu)];
pub const SMOOTHERS: [(&str, Smoother); 4] =
    [("auto", Smoother::Auto), ("none", Smoother::None), ("chebyshev", Smoother::Chebyshev), ("sor", Smoother::Sor)];
const FLAGS: [(&str, bool); 9] = [
    ("false", false),
    ("true", true),
    ("", true),
    ("no", false),
    ("yes", true),
    ("off", false),
    ("on", true),
    ("0", false),
    ("1", true),
];

pub fn position<T: PartialEq>(choices: &[(&str, T)], value: T) -> usize {
    choices.iter().position(|choice| choice.1 == value).expect("every value is listed")
}

fn name_of<T: PartialEq>(choices: &[(&str, T)], value: T) -> String {
    choices[position(choices, value)].0.into()
}

fn choice<T: Copy>(choices: &[(&str, T)], text: &str) -> Option<T> {
    choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text)).map(|choice| choice.1)
}

fn or_auto<T: ToString>(value: Option<T>) -> String {
    value.map_or("auto".into(), |value| value.to_string())
}

fn number_or_auto<T: std::str::FromStr>(text: &str) -> Option<Option<T>> {
    if text == "auto" { Some(None) } else { text.parse().ok().map(Some) }
}

pub const TOL: Setting = Setting {
    name: c"-pc_dhif_tol",
    help: "The compression's tolerance; 0 is exact",
    function: c"PCDHIFSetTolerance",
    allowed: "a finite number of at least 0",
    get: |options| or_auto(options.tol),
    set: |options, text| number_or_auto(text).map(|tol| options.tol = tol),
};
pub const COMPRESSION: Setting = Setting {
    name: c"-pc_dhif_compression",
    help: "How clusters are compressed",
    function: c"PCDHIFSetCompression",
    allowed: "auto, energy, scaled, id or blr",
    get: |options| name_of(&COMPRESSIONS, options.compression),
    set: |options, text| choice(&COMPRESSIONS, text).map(|compression| options.compression = compression),
};
pub const PRECISION: Setting = Setting {
    name: c"-pc_dhif_precision",
    help: "The precision of the stored factors",
    function: c"PCDHIFSetPrecision",
    allowed: "auto, single or double",
    get: |options| name_of(&PRECISIONS, options.precision),
    set: |options, text| choice(&PRECISIONS, text).map(|precision| options.precision = precision),
};
pub const FACTOR: Setting = Setting {
    name: c"-pc_dhif_factor",
    help: "The factorization of the dense blocks",
    function: c"PCDHIFSetFactor",
    allowed: "auto, cholesky or lu",
    get: |options| name_of(&FACTORS, options.factor),
    set: |options, text| choice(&FACTORS, text).map(|factor| options.factor = factor),
};
pub const SMOOTHER: Setting = Setting {
    name: c"-pc_dhif_smoother",
    help: "What removes the rough errors around a compression",
    function: c"PCDHIFSetSmoother",
    allowed: "auto, none, chebyshev or sor",
    get: |options| name_of(&SMOOTHERS, options.smoother),
    set: |options, text| choice(&SMOOTHERS, text).map(|smoother| options.smoother = smoother),
};
pub const LEAF_SIZE: Setting = Setting {
    name: c"-pc_dhif_leaf_size",
    help: "Grid points in a leaf of the tree",
    function: c"PCDHIFSetLeafSize",
    allowed: "a whole number of at least 1",
    get: |options| or_auto(options.leaf_size),
    set: |options, text| number_or_auto(text).map(|size| options.leaf_size = size),
};
pub const SOLVES: Setting = Setting {
    name: c"-pc_dhif_solves",
    help: "How many solves a setup will serve",
    function: c"PCDHIFSetSolves",
    allowed: "a whole number of at least 1",
    get: |options| options.solves.to_string(),
    set: |options, text| text.parse().ok().map(|solves| options.solves = solves),
};
pub const THREADS: Setting = Setting {
    name: c"-pc_dhif_threads",
    help: "Threads per rank",
    function: c"PCDHIFSetThreads",
    allowed: "a whole number from 1 to 1024",
    get: |options| options.threads.to_string(),
    set: |options, text| text.parse().ok().map(|threads| options.threads = threads),
};
pub const GROUP_ROWS: Setting = Setting {
    name: c"-pc_dhif_group_rows",
    help: "The size from which a front is spread over its cell's ranks",
    function: c"PCDHIFSetGroupRows",
    allowed: "a whole number of at least 1",
    get: |options| options.group_rows.to_string(),
    set: |options, text| text.parse().ok().map(|rows| options.group_rows = rows),
};
pub const MAX_MEMORY: Setting = Setting {
    name: c"-pc_dhif_max_memory_mb",
    help: "The most memory for one rank's fronts and factors; auto is its share of the machine's",
    function: c"PCDHIFSetMaxMemory",
    allowed: "a number above 0",
    get: |options| or_auto(options.max_memory_mb),
    set: |options, text| number_or_auto(text).map(|megabytes| options.max_memory_mb = megabytes),
};
pub const ESTIMATE_ERROR: Setting = Setting {
    name: c"-pc_dhif_estimate_error",
    help: "Measure the error of one solve after each setup",
    function: c"PCDHIFSetEstimateError",
    allowed: "true or false",
    get: |options| name_of(&FLAGS, options.estimate_error),
    set: |options, text| choice(&FLAGS, text).map(|estimate| options.estimate_error = estimate),
};
pub const ACCEPT_INCONSISTENT: Setting = Setting {
    name: c"-pc_dhif_accept_inconsistent",
    help: "Have a direct solve drop the part of a right-hand side that is outside a singular matrix's range",
    function: c"PCDHIFSetAcceptInconsistent",
    allowed: "true or false",
    get: |options| name_of(&FLAGS, options.accept_inconsistent),
    set: |options, text| choice(&FLAGS, text).map(|accept| options.accept_inconsistent = accept),
};
const REPORT: Setting = Setting {
    name: c"-pc_dhif_report",
    help: "Write a JSON report after each setup",
    function: c"PCDHIFSetReport",
    allowed: "a file's name",
    get: |options| options.report.as_ref().map_or(String::new(), |path| path.display().to_string()),
    set: |options, text| (!text.is_empty()).then(|| options.report = Some(text.into())),
};

const ALL: [&Setting; 13] = [
    &TOL,
    &COMPRESSION,
    &PRECISION,
    &FACTOR,
    &SMOOTHER,
    &LEAF_SIZE,
    &SOLVES,
    &THREADS,
    &GROUP_ROWS,
    &MAX_MEMORY,
    &ESTIMATE_ERROR,
    &ACCEPT_INCONSISTENT,
    &REPORT,
];

/// The longest value, as PETSc has it for paths.
const LONGEST: usize = 4096;

impl Setting {
    pub fn assign(&self, options: &mut Options, text: &str) -> Result<()> {
        let mut changed = options.clone();
        if (self.set)(&mut changed, text).is_none() || changed.validate().is_err() {
            let message = format!("{} must be {}, not `{text}`", self.name.to_string_lossy(), self.allowed);
            return Err(Error::new(ErrorKind::Option, message));
        }
        *options = changed;
        Ok(())
    }
}

fn text_of(buffer: &[u8]) -> String {
    CStr::from_bytes_until_nul(buffer).unwrap_or_default().to_string_lossy().into_owned()
}

/// Reads the database within the object's options block `items`, which prints the help if that is wanted.
pub fn read(object: sys::PetscObject, items: *mut c_void, options: &mut Options) -> Result<()> {
    for setting in ALL {
        let (help, mut given) = (c_text(&format!("{}: {}", setting.help, setting.allowed)), 0);
        let mut value = (setting.get)(options).into_bytes();
        value.truncate(LONGEST - 1);
        value.resize(LONGEST, 0);
        let (name, function) = (setting.name.as_ptr(), setting.function.as_ptr());
        call!(DHIFShimOption(items, name, help.as_ptr(), function, value.as_mut_ptr().cast(), LONGEST, &mut given))?;
        if given != 0 {
            setting.assign(options, &text_of(&value))?;
        }
    }
    slips::check_names(object, &ALL.map(|setting| setting.name))
}

/// An option's value under the object's prefix.
pub fn find(object: sys::PetscObject, name: &CStr) -> Result<Option<String>> {
    let (mut value, mut given) = (vec![0u8; LONGEST], 0);
    call!(DHIFShimFindOption(object, name.as_ptr(), value.as_mut_ptr().cast(), LONGEST, &mut given))?;
    Ok((given != 0).then(|| text_of(&value)))
}

/// Whether the database has any `-pc_dhif_*` option under the object's prefix, even a mistyped one.
pub fn any_given(object: sys::PetscObject) -> Result<bool> {
    let any_unread = !slips::unread(object)?.is_empty();
    ALL.iter().try_fold(any_unread, |any, setting| Ok(any || find(object, setting.name)?.is_some()))
}
