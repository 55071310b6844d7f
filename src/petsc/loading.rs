//! How PETSc comes to know the library.

use super::handles::call;
use super::{block_krylov, factor, pc};
use crate::Result;

/// Registers all our types. PETSc forgets them in `PetscFinalize`, so this keeps no note of having run.
pub fn register() -> Result<()> {
    call!(DHIFShimCheckRuntime())?;
    pc::register()?;
    factor::register()?;
    block_krylov::register()
}

/// Runs when a program that is linked with the shared library starts. That is too early to register, so it leaves
/// PETSc an option that has it load the library, as a user's `-dll_append` would.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".init_array")]
static ANNOUNCE: extern "C" fn() = {
    use super::handles::{get, is_true};
    use std::ffi::CStr;

    extern "C" fn announce() {
        // SAFETY: `dladdr` fills the structure, whose name lasts as long as the library.
        let path = unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            if libc::dladdr(announce as *const _, &mut info) == 0 || info.dli_fname.is_null() {
                return;
            }
            CStr::from_ptr(info.dli_fname).to_string_lossy()
        };
        let is_shared_library = path.rsplit('/').next().is_some_and(|name| name.starts_with("libdhif.so"));
        let Ok(options) = std::env::var_os("PETSC_OPTIONS").unwrap_or_default().into_string() else { return };
        if !is_shared_library || options.contains("libdhif.so") || get!(PetscInitialized()).is_ok_and(is_true) {
            return;
        }
        // An option has one value, so ours is the one that users seldom give.
        let option = if options.contains("-dll_prepend") { "-dll_append" } else { "-dll_prepend" };
        // SAFETY: the program has no other thread before `main`.
        unsafe { std::env::set_var("PETSC_OPTIONS", format!("{option} \"{path}\" {options}")) };
    }
    announce
};
