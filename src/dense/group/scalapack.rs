//! Declarations of BLACS, PBLAS and ScaLAPACK. Trailing `usize`s are the hidden lengths of Fortran strings.

use crate::dense::Scalar;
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
}

/// Declares a routine under its names for real and complex numbers in single and double precision, and a function that
/// calls the one for `T`.
macro_rules! for_scalars {
    ($(fn $name:ident = [$single:ident, $double:ident, $complex:ident, $wide:ident]
        ($($argument:ident: $kind:ty),*);)*) => {$(
        #[allow(clippy::too_many_arguments)]
        pub unsafe fn $name<T: Scalar>($($argument: $kind),*) {
            declare! {
                fn $single($($argument: $kind),*);
                fn $double($($argument: $kind),*);
                fn $complex($($argument: $kind),*);
                fn $wide($($argument: $kind),*);
            }
            // SAFETY: the caller has the routine's arguments, with numbers of type `T`.
            unsafe {
                match const { (T::COMPLEX, size_of::<T::Part>()) } {
                    (false, 4) => $single($($argument),*),
                    (false, _) => $double($($argument),*),
                    (true, 4) => $complex($($argument),*),
                    (true, _) => $wide($($argument),*),
                }
            }
        }
    )*};
}

/// The address of one or more numbers of a routine's scalar type.
pub type Address = *const std::ffi::c_void;

// A Hermitian update reads the real part of `alpha` and `beta`, which comes first.
for_scalars! {
    fn gemm = [psgemm_, pdgemm_, pcgemm_, pzgemm_](
        op_a: &u8, op_b: &u8, m: &i32, n: &i32, k: &i32, alpha: Address, a: Address, ia: &i32, ja: &i32, da: &Descriptor,
        b: Address, ib: &i32, jb: &i32, db: &Descriptor, beta: Address, c: Address, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn herk = [pssyrk_, pdsyrk_, pcherk_, pzherk_](
        half: &u8, op: &u8, n: &i32, k: &i32, alpha: Address, a: Address, ia: &i32, ja: &i32, da: &Descriptor,
        beta: Address, c: Address, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn trsm = [pstrsm_, pdtrsm_, pctrsm_, pztrsm_](
        side: &u8, half: &u8, op: &u8, diagonal: &u8, m: &i32, n: &i32, alpha: Address,
        a: Address, ia: &i32, ja: &i32, da: &Descriptor, b: Address, ib: &i32, jb: &i32, db: &Descriptor
    );
    fn geadd = [psgeadd_, pdgeadd_, pcgeadd_, pzgeadd_](
        op: &u8, m: &i32, n: &i32, alpha: Address, a: Address, ia: &i32, ja: &i32, da: &Descriptor,
        beta: Address, c: Address, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn tradd = [pstradd_, pdtradd_, pctradd_, pztradd_](
        half: &u8, op: &u8, m: &i32, n: &i32, alpha: Address, a: Address, ia: &i32, ja: &i32, da: &Descriptor,
        beta: Address, c: Address, ic: &i32, jc: &i32, dc: &Descriptor
    );
    fn potrf = [pspotrf_, pdpotrf_, pcpotrf_, pzpotrf_](
        half: &u8, n: &i32, a: Address, ia: &i32, ja: &i32, da: &Descriptor, info: &mut i32, length: usize
    );
    fn getrf = [psgetrf_, pdgetrf_, pcgetrf_, pzgetrf_](
        m: &i32, n: &i32, a: Address, ia: &i32, ja: &i32, da: &Descriptor, swaps: *mut i32, info: &mut i32
    );
}
