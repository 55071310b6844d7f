//! DHIF as a PETSc user meets it: C programs, launched under `mpiexec`, that load or link `libdhif.so`.
//!
//! The programs are in `tests/c`. A failed test prints the command that it ran; to repeat one of its cases, add the
//! `-seed` that the failure names, and any PETSc option, such as `-ksp_view`.
//!
//! | variable | meaning |
//! | --- | --- |
//! | `DHIF_LIB` | the library to test, in place of the one that Cargo built |
//! | `PETSC_DIR`, `PETSC_ARCH` | the PETSc to compile against |
//! | `DHIF_PETSC_PC` | without those, its pkg-config module; `petsc` by default |
//! | `MPIEXEC` | the launcher |
//! | `DHIF_TEST_SECONDS` | the time limit of one launch |
//!
//! A test that lacks something, such as PETSc's tutorials, fails and says what. `cargo test -- --skip NAME` leaves it out.
//!
//! `--features test-hooks` adds the module `hooks`. `-- --ignored` runs the slow tests: 64³ grids, every tutorial,
//! PETSc's own tests with DHIF for their solver, and with that feature valgrind.

mod checks;
mod convergence;
#[cfg(feature = "test-hooks")]
mod hooks;
mod hygiene;
mod launch;
mod output;
mod refusals;
mod report;
mod slips;
mod suite;
mod surroundings;
mod toolchain;
mod traffic;
mod tutorials;
