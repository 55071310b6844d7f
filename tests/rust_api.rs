//! The Rust interface, on one rank: the safe layer, and a PC that raw PETSc calls have made.

use dhif::petsc::{Grid, Krylov, Petsc};
use dhif::{ErrorKind, Options, Preconditioner};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

type Handle = *mut c_void;

#[cfg(index64)]
type Int = i64;
#[cfg(not(index64))]
type Int = i32;

unsafe extern "C" {
    static PETSC_COMM_WORLD: mpi::ffi::MPI_Comm;
    fn MatCreateSeqDense(
        comm: mpi::ffi::MPI_Comm,
        rows: Int,
        cols: Int,
        values: *mut f64,
        matrix: *mut Handle,
    ) -> c_int;
    fn MatDestroy(matrix: *mut Handle) -> c_int;
    fn PCCreate(comm: mpi::ffi::MPI_Comm, pc: *mut Handle) -> c_int;
    fn PCSetOperators(pc: Handle, a: Handle, p: Handle) -> c_int;
    fn PCGetType(pc: Handle, name: *mut *const c_char) -> c_int;
    fn PCDestroy(pc: *mut Handle) -> c_int;
}

fn exact() -> Options {
    let mut options = Options::default();
    options.tol = Some(0.0);
    options
}

fn assert_close(a: &[f64], b: &[f64]) {
    assert!(a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-10), "{a:?} is not {b:?}");
}

/// The 1D Laplacian of n rows has the determinant n + 1, and its inverse has i (n + 1 − j) / (n + 1) at (i, j)
/// and (j, i), where 1 ≤ i ≤ j.
fn safe_layer(petsc: &Petsc) {
    let n = 200;
    let matrix = Grid::new(petsc, [n, 1, 1]).unwrap().assemble(|_| (2.0, [[-1.0; 2]; 3])).unwrap();
    let gmres = Krylov::new(&matrix, 1e-10, &exact()).unwrap();
    let x: Vec<f64> = (0..n).map(|i| (i as f64).sin()).collect();
    let b = matrix.multiply(&x).unwrap();
    assert_close(&gmres.solve(&b).unwrap(), &x);
    assert_eq!(gmres.iterations().unwrap(), 1);

    let (pc, mut half, mut whole) = (gmres.preconditioner(), vec![0.0; n], vec![0.0; n]);
    let (logarithm, sign) = pc.log_determinant().unwrap();
    assert_close(&[logarithm, sign], &[(n as f64 + 1.0).ln(), 1.0]);
    pc.inverse_diagonal(&mut whole).unwrap();
    assert_close(&whole, &(1..=n).map(|i| (i * (n + 1 - i)) as f64 / (n + 1) as f64).collect::<Vec<_>>());
    let mut entries = [0.0; 3];
    pc.inverse_entries(&[[4, 5], [0, 0], [150, 2]], &mut entries).unwrap();
    assert_close(&entries, &[5.0 * 195.0 / 201.0, 200.0 / 201.0, 3.0 * 50.0 / 201.0]);
    assert!(pc.inverse_entries(&[[0, 200]], &mut [0.0]).is_err());
    assert!(pc.inverse_entries(&[[0, 0]], &mut entries).is_err());
    assert!(pc.null_space().unwrap().is_empty());
    pc.apply_symmetric_left(&b, &mut half).unwrap();
    pc.apply_symmetric_right(&half, &mut whole).unwrap();
    assert_close(&whole, &x);

    assert_eq!(pc.inverse_diagonal(&mut [0.0; 3]).unwrap_err().kind(), ErrorKind::Matrix);
    assert_eq!(gmres.solve(&[1.0]).unwrap_err().kind(), ErrorKind::Matrix);
    let mut options = exact();
    options.leaf_size = Some(0);
    assert_eq!(pc.set_options(&options).unwrap_err().kind(), ErrorKind::Option);
    options.leaf_size = Some(10);
    options.accept_inconsistent = true;
    pc.set_options(&options).unwrap();
    assert_eq!((pc.options().unwrap(), pc.report().unwrap().leaf_size), (options, 10));
}

fn failure(petsc: &Petsc) {
    let stencil = |[i, ..]: [usize; 3]| (if i == 7 { f64::NAN } else { 2.0 }, [[-1.0; 2]; 3]);
    let matrix = Grid::new(petsc, [20, 1, 1]).unwrap().assemble(stencil).unwrap();
    let error = Krylov::new(&matrix, 1e-10, &exact()).unwrap().solve(&[1.0; 20]).unwrap_err();
    assert!(error.to_string().contains("row 7"), "{error}");
}

/// An exact PC for the 2×2 matrix that has these scalars, column by column.
fn on_raw_handle(values: &mut [f64]) -> Preconditioner<'_> {
    let (mut matrix, mut pc, mut name) = (null_mut(), null_mut(), std::ptr::null());
    // SAFETY: PETSc is running, and the values outlive the matrix.
    unsafe {
        assert_eq!(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 2, values.as_mut_ptr(), &mut matrix), 0);
        assert_eq!(PCCreate(PETSC_COMM_WORLD, &mut pc), 0);
        assert_eq!(PCSetOperators(pc, matrix, matrix), 0);
        let dhif = Preconditioner::attach(pc, &exact()).unwrap();
        assert_eq!((PCGetType(pc, &mut name), CStr::from_ptr(name)), (0, c"dhif"));
        assert_eq!((PCDestroy(&mut pc), MatDestroy(&mut matrix)), (0, 0));
        dhif
    }
}

fn raw_handle() {
    let mut values = [1.0, 3.0, 2.0, 4.0];
    let dhif = on_raw_handle(&mut values);
    let (logarithm, sign) = dhif.log_determinant().unwrap();
    assert_close(&[logarithm, sign], &[2f64.ln(), -1.0]);
    assert_eq!(dhif.complex_log_determinant().unwrap(), (logarithm, std::f64::consts::PI));
    assert_eq!(dhif.report().unwrap().factor, "lu");
    assert_eq!(dhif.apply_symmetric_left(&[1.0; 2], &mut [0.0; 2]).unwrap_err().kind(), ErrorKind::Undefined);
}

/// The null space of [4 −3; 8 −6] is spanned by (3, 4) / 5.
fn singular() {
    let mut values = [4.0, 8.0, -3.0, -6.0];
    let dhif = on_raw_handle(&mut values);
    let basis = dhif.null_space().unwrap();
    assert_eq!(basis.len(), 1);
    let sign = basis[0][0].signum();
    assert_close(&basis[0], &[0.6 * sign, 0.8 * sign]);
    assert!(dhif.inverse_entries(&[[0, 0]], &mut [0.0]).is_err());
}

/// The determinant of [1 2; 3 4i] is −6 + 4i, and its inverse has −2 / (−6 + 4i) at (0, 1).
fn complex_scalars() {
    let mut values = [1.0, 0.0, 3.0, 0.0, 2.0, 0.0, 0.0, 4.0];
    let dhif = on_raw_handle(&mut values);
    let (logarithm, angle) = dhif.complex_log_determinant().unwrap();
    assert_close(&[logarithm, angle], &[6f64.hypot(4.0).ln(), 4f64.atan2(-6.0)]);
    assert_eq!(dhif.log_determinant().unwrap_err().kind(), ErrorKind::Undefined);
    let mut entry = [0.0; 2];
    dhif.inverse_entries(&[[0, 1]], &mut entry).unwrap();
    assert_close(&entry, &[3.0 / 13.0, 2.0 / 13.0]);
}

/// PETSc starts once in a process, so the checks share a test.
#[test]
fn rust_interface() {
    let petsc = Petsc::initialize().unwrap();
    if cfg!(complex) {
        complex_scalars();
    } else {
        safe_layer(&petsc);
        failure(&petsc);
        raw_handle();
        singular();
    }
    assert!(Petsc::initialize().is_err());
}
