//! Declarations of BLACS, PBLAS and ScaLAPACK. Trailing `usize`s are the hidden lengths of Fortran strings.

use mpi::ffi::MPI_Comm;
use std::ffi::c_char;

/// Whether the library was built with ScaLAPACK. Without it no group is ever formed.
pub const SCALAPACK: bool = cfg!(scalapack);

pub type Descriptor = [i32; 9];

macro_rules! declare {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) $(-> $output:ty)?;)*) => {
        #[cfg(scalapack)]
        unsafe extern "C" {$(
            pub fn $name($($argument: $kind),*) $(-> $output)?;
        )*}
        $(
            #[cfg(not(scalapack))]
            #[allow(non_snake_case, clippy::too_many_arguments)]
            pub unsafe fn $name($(_: $kind),*) $(-> $output)? {
                unreachable!("built without ScaLAPACK")
            }
        )*
    };
}

declare! {
    fn Csys2blacs_handle(comm: MPI_Comm) -> i32;
    fn Cfree_blacs_system_handle(handle: i32);
    fn Cblacs_gridinit(context: &mut i32, order: *const c_char, rows: i32, cols: i32);
    fn Cblacs_gridexit(context: i32);
    fn pdgemm_(
        op_a: &u8, op_b: &u8, m: &i32, n: &i32, k: &i32, alpha: &f64, a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor,
        b: *mut f64, ib: &i32, jb: &i32, db: &Descriptor, beta: &f64, c: *mut f64, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn pdsyrk_(
        half: &u8, op: &u8, n: &i32, k: &i32, alpha: &f64, a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor,
        beta: &f64, c: *mut f64, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn pdtrsm_(
        side: &u8, half: &u8, op: &u8, diagonal: &u8, m: &i32, n: &i32, alpha: &f64,
        a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor, b: *mut f64, ib: &i32, jb: &i32, db: &Descriptor
    );
    fn pdgeadd_(
        op: &u8, m: &i32, n: &i32, alpha: &f64, a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor,
        beta: &f64, c: *mut f64, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn pdtradd_(
        half: &u8, op: &u8, m: &i32, n: &i32, alpha: &f64, a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor,
        beta: &f64, c: *mut f64, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn pdpotrf_(half: &u8, n: &i32, a: *mut f64, ia: &i32, ja: &i32, da: &Descriptor, info: &mut i32, length: usize);
}
