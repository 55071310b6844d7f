//! What can go wrong, in words that name the cause.

use std::fmt;

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option's value is out of range.
    Option,
    /// The matrix cannot be factored: it is not square, hides its entries, or holds NaN or Inf.
    Matrix,
    /// Cholesky was asked for, and the matrix is not symmetric definite.
    NotDefinite,
    /// The factorization would pass the memory limit, or the system has refused it memory.
    Memory,
    /// The request has no meaning for this matrix, or came before a setup.
    Undefined,
    /// PETSc, or the file system under it, reported a failure.
    Petsc,
    /// A fault in DHIF itself.
    Internal,
}

/// A failure. Collective functions return the same one on every rank.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The code of an error that PETSc has raised already.
    petsc_code: Option<i32>,
}

/// The result of anything in DHIF that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn overflow() -> Self {
        Self::new(ErrorKind::Matrix, "the factorization overflowed: the matrix's entries span too wide a range")
    }

    pub(crate) fn negative_pivot() -> Self {
        Self::new(ErrorKind::NotDefinite, "the matrix is symmetric but indefinite: Cholesky met a negative pivot")
    }

    pub(crate) fn undefined(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Undefined, message)
    }

    pub(crate) fn of_matrix(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Matrix, message)
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), petsc_code: None }
    }

    pub(crate) fn of_petsc(code: i32, message: String) -> Self {
        Self { kind: ErrorKind::Petsc, message, petsc_code: Some(code) }
    }

    pub(crate) fn petsc_code(&self) -> Option<i32> {
        self.petsc_code
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Unwinds to the nearest `catch`, which returns this error. It is for a failure below functions that return no `Result`.
pub(crate) fn throw(error: Error) -> ! {
    std::panic::resume_unwind(Box::new(error))
}

/// Runs `work`, and turns a panic in it into an error.
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(of_panic(panic)))
}

#[cold]
fn of_panic(panic: Box<dyn std::any::Any + Send>) -> Error {
    if let Some(error) = panic.downcast_ref::<Error>() {
        return error.clone();
    }
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    let message = format!("internal error, please report it: {}", text.unwrap_or("a panic without a message"));
    Error::new(ErrorKind::Internal, message)
}
