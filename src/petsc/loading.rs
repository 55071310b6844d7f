//! How PETSc comes to know the library.

use super::handles::call;
use super::{block_krylov, factor, pc, state};
use crate::Result;

/// Registers all our types. PETSc forgets them in `PetscFinalize`, so this keeps no note of having run.
pub fn register() -> Result<()> {
    call!(DHIFShimCheckRuntime())?;
    call!(DHIFShimWatchCallers())?;
    pc::register()?;
    state::register_events()?;
    factor::register()?;
    block_krylov::register()
}

/// Runs when the shared library is loaded. Before `PetscInitialize` that is too early to register, so it leaves PETSc an
/// option that has it load the library, as a user's `-dll_append` would.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".init_array")]
static ANNOUNCE: extern "C" fn() = {
    use super::handles::{get, is_true};
    use std::ffi::CStr;

    /// Whether the library came with the program, before `main`. One that `dlopen` is loading joins the program's
    /// symbols only after its constructors have run.
    fn is_linked() -> bool {
        // SAFETY: the handle is the program's own, and the symbol is not used.
        unsafe {
            let program = libc::dlopen(std::ptr::null(), libc::RTLD_LAZY);
            !program.is_null() && !libc::dlsym(program, c"PetscDLLibraryRegister_dhif".as_ptr()).is_null()
        }
    }

    extern "C" fn announce() {
        // SAFETY: `dladdr` fills the structure, whose name lasts as long as the library.
        let name = unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            if libc::dladdr(announce as *const _, &mut info) == 0 || info.dli_fname.is_null() {
                return;
            }
            CStr::from_ptr(info.dli_fname)
        };
        let path = name.to_string_lossy();
        let is_shared_library = path.rsplit('/').next().is_some_and(|name| name.starts_with("libdhif.so"));
        if !is_shared_library || get!(PetscInitialized()).is_ok_and(is_true) {
            return;
        }
        // PETSc's handler has reported any failure, and `PCDHIFRegister` still works.
        _ = call!(DHIFShimLoadAtStart(name.as_ptr()));

        // `PetscFinalize` empties the database, so a second start of PETSc hears of the library by the environment.
        let Ok(options) = std::env::var_os("PETSC_OPTIONS").unwrap_or_default().into_string() else { return };
        if is_linked() && !options.contains("libdhif.so") {
            let option = if options.contains("-dll_prepend") { "-dll_append" } else { "-dll_prepend" };
            // SAFETY: none of the program's own threads runs before `main`.
            unsafe { std::env::set_var("PETSC_OPTIONS", format!("{option} \"{path}\" {options}")) };
        }
    }
    announce
};
