//! Times the library's dense kernels beside faer's, the BLAS and LAPACK that PETSc links, and a product written with pulp.
//! It prints the table of docs/architecture.md: each one's time over ours, the least of several turns.

// The kernels are private to the library, so their modules are compiled again here.
#![allow(dead_code, unused_imports, unused_macros)]

#[path = "../src/comm/mod.rs"]
mod comm;
#[path = "../src/dense/mod.rs"]
mod dense;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/hooks.rs"]
mod hooks;
#[path = "../src/kernels/mod.rs"]
mod kernels;
#[path = "../src/limits.rs"]
mod limits;
#[path = "../src/random.rs"]
mod random;

use dense::{Fill, Matrix, local};
use error::{Error, ErrorKind, Result};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::{matmul, triangular, triangular::BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, Par};
use std::ffi::{CStr, c_void};
use std::time::Instant;

const SIZES: [usize; 9] = [4, 8, 16, 32, 64, 128, 256, 512, 1024];

#[derive(Clone, Copy)]
enum Operation {
    /// C −= A Aᵀ
    Product,
    /// The same in the lower triangle.
    Update,
    /// C = C A⁻ᵀ, for A's lower triangle.
    Solve,
    /// Of C.
    Cholesky,
}

/// A symmetric matrix whose diagonal dominates.
fn entry(i: usize, j: usize) -> f64 {
    f64::from(i == j) + (random::uniform((2048 * i.max(j) + i.min(j)) as u64, 1) - 0.5) / 1024.0
}

/// An operation on matrices of its own. Each run starts by copying A to C, and returns C's last entry.
type Run = Box<dyn FnMut() -> f64>;

fn ours(operation: Operation, n: usize) -> Run {
    let (a, mut c) = (Matrix::from_fn(n, n, entry), Matrix::zeros(n, n));
    Box::new(move || {
        (0..n).for_each(|j| c.column_mut(j).copy_from_slice(a.column(j)));
        match operation {
            Operation::Product => local::multiply(c.edit(), Fill::Add, -1.0, a.view(), a.t()),
            Operation::Update => local::multiply(c.edit(), Fill::AddLower, -1.0, a.view(), a.t()),
            Operation::Solve => local::solve(c.edit(), a.view(), false),
            Operation::Cholesky => drop(local::cholesky(c.edit(), 0.0)),
        }
        c.column(n - 1)[n - 1]
    })
}

/// A `Run` on faer's matrices, which any other library can read.
fn run_on(n: usize, mut work: impl FnMut(&mut Mat<f64>, &Mat<f64>) + 'static) -> Run {
    let (a, mut c) = (Mat::from_fn(n, n, entry), Mat::zeros(n, n));
    Box::new(move || {
        (0..n).for_each(|j| c.col_as_slice_mut(j).copy_from_slice(a.col_as_slice(j)));
        work(&mut c, &a);
        c[(n - 1, n - 1)]
    })
}

fn by_faer(operation: Operation, n: usize) -> Run {
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    run_on(n, move |c, a| match operation {
        Operation::Product => matmul(c, Accum::Add, a, a.transpose(), -1.0, Par::Seq),
        Operation::Update => triangular::matmul(c, lower, Accum::Add, a, whole, a.transpose(), whole, -1.0, Par::Seq),
        Operation::Solve => solve_lower_triangular_in_place(a.as_ref(), c.as_mut().transpose_mut(), Par::Seq),
        Operation::Cholesky => {
            let stack = MemStack::new(&mut scratch);
            cholesky_in_place(c.as_mut(), Default::default(), Par::Seq, stack, Default::default())
                .expect("C is definite");
        }
    })
}

fn by_blas(operation: Operation, n: usize) -> Run {
    type Argument = *const c_void;
    #[rustfmt::skip]
    type Routine = unsafe extern "C" fn(
        Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
        Argument, Argument,
    );
    let name: &CStr = [c"dgemm_", c"dsyrk_", c"dtrsm_", c"dpotrf_"][operation as usize];
    // SAFETY: the routines take pointers alone, and ignore those beyond their own.
    let routine: Option<Routine> = unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr())) };
    let routine = routine.expect("PETSc has loaded a BLAS");
    run_on(n, move |c, a| {
        let (integers, numbers, mut info) = ([n as i32, a.col_stride() as i32], [1.0f64, -1.0], 0i32);
        let [n, stride] = integers.each_ref().map(|integer| (&raw const *integer).cast());
        let [one, minus] = numbers.each_ref().map(|number| (&raw const *number).cast());
        let [no, yes, lower, right] = [c"N", c"T", c"L", c"R"].map(|letter| letter.as_ptr().cast());
        let (a, c, info) = (a.as_ptr().cast(), c.as_ptr_mut().cast_const().cast(), (&raw mut info).cast_const().cast());
        // SAFETY: both matrices are n × n, with this stride.
        unsafe {
            match operation {
                Operation::Product => routine(no, yes, n, n, n, minus, a, stride, a, stride, one, c, stride),
                Operation::Update => routine(lower, no, n, n, minus, a, stride, one, c, stride, no, no, no),
                Operation::Solve => routine(right, lower, yes, no, n, n, one, a, stride, c, stride, no, no),
                Operation::Cholesky => routine(lower, n, c, stride, info, no, no, no, no, no, no, no, no),
            }
        }
    })
}

/// C −= A Aᵀ by tiles in registers, as ours goes, but without blocks for the cache.
struct Tiles<'a>(&'a mut Mat<f64>, &'a Mat<f64>);

impl Tiles<'_> {
    #[inline(always)]
    fn tile<S: pulp::Simd, const DOWN: usize>(&mut self, simd: S, i: usize, j: usize) {
        let (Self(c, a), mut sums) = (self, [[simd.splat_f64s(0.0); DOWN]; 4]);
        let rows = i..a.nrows().min(i + DOWN * S::F64_LANES);
        for k in 0..a.ncols() {
            let column = a.col_as_slice(k);
            let (vectors, rest) = S::as_simd_f64s(&column[rows.clone()]);
            let vectors: [_; DOWN] =
                if rest.is_empty() { vectors.try_into().unwrap() } else { [simd.partial_load_f64s(rest); DOWN] };
            for (sums, &weight) in sums.iter_mut().zip(&column[j..j + 4]) {
                for (sum, vector) in sums.iter_mut().zip(vectors) {
                    *sum = simd.mul_add_e_f64s(vector, simd.splat_f64s(weight), *sum);
                }
            }
        }
        for (sums, j) in sums.into_iter().zip(j..) {
            let (vectors, rest) = S::as_mut_simd_f64s(&mut c.col_as_slice_mut(j)[rows.clone()]);
            for (vector, sum) in vectors.iter_mut().zip(sums) {
                *vector = simd.sub_f64s(*vector, sum);
            }
            if !rest.is_empty() {
                simd.partial_store_f64s(rest, simd.sub_f64s(simd.partial_load_f64s(rest), sums[0]));
            }
        }
    }
}

impl pulp::WithSimd for Tiles<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) {
        let n = self.1.nrows();
        let down = (n / S::F64_LANES).clamp(1, if S::REGISTER_COUNT > 16 { 4 } else { 2 });
        for i in (0..n).step_by(down * S::F64_LANES) {
            for j in (0..n).step_by(4) {
                match down {
                    1 => self.tile::<S, 1>(simd, i, j),
                    2 => self.tile::<S, 2>(simd, i, j),
                    _ => self.tile::<S, 4>(simd, i, j),
                }
            }
        }
    }
}

fn by_pulp(_: Operation, n: usize) -> Run {
    let arch = pulp::Arch::new();
    run_on(n, move |c, a| arch.dispatch(Tiles(c, a)))
}

/// The peer's time over ours. They take turns, and must agree.
fn ratio(operation: Operation, n: usize, peer: fn(Operation, usize) -> Run) -> f64 {
    let (mut runs, mut least) = ([ours(operation, n), peer(operation, n)], [f64::INFINITY; 2]);
    assert!((runs[0]() - runs[1]()).abs() < 1e-12, "the results differ at size {n}");
    for turn in 0..30 {
        let start = Instant::now();
        (0..1 + 20_000_000 / (n.pow(3) + 2000)).for_each(|_| _ = std::hint::black_box(runs[turn % 2]()));
        least[turn % 2] = least[turn % 2].min(start.elapsed().as_secs_f64());
    }
    least[1] / least[0]
}

fn main() {
    let _petsc = dhif::petsc::Petsc::initialize().expect("PETSc starts");
    // As in a setup, work space keeps its pages.
    let _hold = kernels::arena::Hold::start();
    println!("| operation | by | {} |", SIZES.map(|n| n.to_string()).join(" | "));
    println!("|{}", " --- |".repeat(2 + SIZES.len()));
    let row = |name: &str, operation: Operation, by: &str, peer: fn(Operation, usize) -> Run| {
        println!("| {name} | {by} | {} |", SIZES.map(|n| format!("{:.2}", ratio(operation, n, peer))).join(" | "));
    };
    row("product", Operation::Product, "pulp", by_pulp);
    let operations = [
        ("product", Operation::Product),
        ("lower update", Operation::Update),
        ("solve", Operation::Solve),
        ("Cholesky", Operation::Cholesky),
    ];
    for (name, operation) in operations {
        row(name, operation, "faer", by_faer);
        row(name, operation, "BLAS", by_blas);
    }
}
