//! Times the library's dense kernels beside the BLAS and LAPACK that PETSc links. It prints a table of docs/architecture.md:
//! the peer's time over ours, the least of several turns.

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
#[path = "../src/permutation.rs"]
mod permutation;
#[path = "../src/random.rs"]
mod random;

use dense::{Fill, Matrix, local};
use error::{Error, ErrorKind, Result};
use kernels::number::Number;
use kernels::product::Product;
use kernels::simd::dispatch;
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};
use std::ptr::null;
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

type Argument = *const c_void;

/// Calls a routine of the BLAS or LAPACK.
///
/// # Safety
/// The arguments are the routine's own.
unsafe fn call(name: &CStr, arguments: &[Argument]) {
    #[rustfmt::skip]
    type Routine = unsafe extern "C" fn(
        Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument, Argument,
        Argument, Argument,
    );
    thread_local!(static FOUND: Cell<(*const c_char, Option<Routine>)> = const { Cell::new((null(), None)) });
    if FOUND.get().0 != name.as_ptr() {
        // SAFETY: the routines take pointers alone, and ignore those beyond their own.
        let routine: Option<Routine> = unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr())) };
        FOUND.set((name.as_ptr(), routine));
    }
    let routine = FOUND.get().1.expect("PETSc has loaded a BLAS");
    let [a, b, c, d, e, f, g, h, i, j, k, l, m] =
        std::array::from_fn(|at| arguments.get(at).copied().unwrap_or(null()));
    // SAFETY: the caller answers for the arguments.
    unsafe { routine(a, b, c, d, e, f, g, h, i, j, k, l, m) }
}

fn pointer<T>(value: &T) -> Argument {
    std::ptr::from_ref(value).cast()
}

fn by_blas(operation: Operation, n: usize) -> Run {
    let a: Vec<f64> = (0..n * n).map(|at| entry(at % n, at / n)).collect();
    let (mut result, size, mut info) = (a.clone(), n as i32, 0i32);
    Box::new(move || {
        result.copy_from_slice(&a);
        let (n, one, minus, info) =
            (pointer(&size), pointer(&1.0f64), pointer(&-1.0f64), (&raw mut info).cast_const().cast());
        let [no, yes, lower, right] = [b"N", b"T", b"L", b"R"].map(pointer);
        let (a, c) = (a.as_ptr().cast(), result.as_mut_ptr().cast_const().cast());
        // SAFETY: both matrices are n × n.
        unsafe {
            match operation {
                Operation::Product => call(c"dgemm_", &[no, yes, n, n, n, minus, a, n, a, n, one, c, n]),
                Operation::Update => call(c"dsyrk_", &[lower, no, n, n, minus, a, n, one, c, n]),
                Operation::Solve => call(c"dtrsm_", &[right, lower, yes, no, n, n, one, a, n, c, n]),
                Operation::Cholesky => call(c"dpotrf_", &[lower, n, c, n, info]),
            }
        }
        result[result.len() - 1]
    })
}

/// The exact factorization's C −= A Aᵀ, by our kernel or by the BLAS's `gemm`. A has at most a panel's 96 columns.
fn front_update<T: Number>(n: usize, gemm: Option<&'static CStr>) -> Run {
    const PANEL: usize = 96;
    let (depth, stride) = (n.min(PANEL), n.next_multiple_of(T::LINE) + T::LINE);
    let number = |at: usize| T::from_real(if at % stride < n { entry(at % stride, at / stride) } else { 0.0 });
    let a: Vec<T> = (0..stride * (depth + 1)).map(number).collect();
    // The same in blocks of rows, as a front packs its panel.
    let block = n.next_multiple_of(T::LINE).min(PANEL);
    let height = T::LINE * ((block / T::LINE) | 1);
    let place = |at: usize| at / (height * depth) * block + at % height + at / height % depth * stride;
    let packed: Vec<T> =
        (0..n.div_ceil(block) * height * depth).map(|at| a.get(place(at)).copied().unwrap_or(T::ZERO)).collect();
    let mut result = vec![T::ZERO; stride * (n + 1)];
    Box::new(move || {
        let (last, c) = (n - 1 + (n - 1) * stride, result.as_mut_ptr());
        // SAFETY: the matrices have these shapes, and the padding that the kernel asks for.
        unsafe {
            *c.add(last) = T::ZERO;
            if let Some(gemm) = gemm {
                let (sizes, factors) = ([n, depth, stride].map(|size| size as i32), [1.0, -1.0].map(T::from_real));
                let ([n, depth, stride], [one, minus]) =
                    (sizes.each_ref().map(pointer), factors.each_ref().map(pointer));
                let (a, c) = (a.as_ptr().cast(), c.cast_const().cast());
                call(gemm, &[pointer(b"N"), pointer(b"T"), n, n, depth, minus, a, stride, a, stride, one, c, stride]);
            } else {
                for (i, j) in (0..n).step_by(block).flat_map(|j| (0..n).step_by(block).map(move |i| (i, j))) {
                    let factors = [i, j].map(|first| (packed[first / block * height * depth..].as_ptr(), height));
                    let [rows, cols] = [i, j].map(|first| block.min(n - first));
                    dispatch(&mut Product::subtracting((c.add(i + j * stride), stride), factors, [rows, cols, depth]));
                }
            }
        }
        result[last].real_part()
    })
}

/// The second one's time over the first one's. They take turns, and must agree.
fn ratio(n: usize, mut runs: [Run; 2]) -> f64 {
    let mut least = [f64::INFINITY; 2];
    assert!((runs[0]() / runs[1]() - 1.0).abs() < 1e-5, "the results differ at size {n}");
    for turn in 0..30 {
        let start = Instant::now();
        (0..1 + 20_000_000 / (n.pow(3) + 2000)).for_each(|_| _ = std::hint::black_box(runs[turn % 2]()));
        least[turn % 2] = least[turn % 2].min(start.elapsed().as_secs_f64());
    }
    least[1] / least[0]
}

/// The Gflop/s of `gemm` on large squares.
fn peak_rate<T: Number>(gemm: &CStr) -> f64 {
    const SIZE: i32 = 2000;
    let (a, one) = (vec![T::from_real(1.0); (SIZE * SIZE) as usize], T::from_real(1.0));
    let (mut result, n) = (a.clone(), pointer(&SIZE));
    let (a, c, one) = (a.as_ptr().cast(), result.as_mut_ptr().cast_const().cast(), pointer(&one));
    let seconds = |_| {
        let start = Instant::now();
        // SAFETY: the matrices are squares of this size.
        unsafe { call(gemm, &[pointer(b"N"), pointer(b"T"), n, n, n, one, a, n, a, n, one, c, n]) };
        start.elapsed().as_secs_f64()
    };
    2e-9 * f64::from(SIZE).powi(3) / (0..5).map(seconds).fold(f64::INFINITY, f64::min)
}

fn main() {
    let _petsc = dhif::petsc::Petsc::initialize().expect("PETSc starts");
    // As in a setup, work space keeps its pages.
    let _hold = kernels::arena::Hold::start();
    let set = std::env::var("DHIF_MAX_ISA").unwrap_or("the widest instruction set".into());
    let [single, double] = [peak_rate::<f32>(c"sgemm_"), peak_rate::<f64>(c"dgemm_")];
    println!("{}: gemm does {single:.0} Gflop/s in single precision, and {double:.0} in double\n", set);
    println!("| operation | {} |", SIZES.map(|n| n.to_string()).join(" | "));
    println!("|{}", " --- |".repeat(1 + SIZES.len()));
    let row = |name: &str, runs: &dyn Fn(usize) -> [Run; 2]| {
        println!("| {name} | {} |", SIZES.map(|n| format!("{:.2}", ratio(n, runs(n)))).join(" | "));
    };
    row("front update, single", &|n| [None, Some(c"sgemm_")].map(|gemm| front_update::<f32>(n, gemm)));
    row("front update, double", &|n| [None, Some(c"dgemm_")].map(|gemm| front_update::<f64>(n, gemm)));
    let operations = [
        ("product", Operation::Product),
        ("lower update", Operation::Update),
        ("solve", Operation::Solve),
        ("Cholesky", Operation::Cholesky),
    ];
    for (name, operation) in operations {
        row(name, &|n| [ours(operation, n), by_blas(operation, n)]);
    }
    println!();
}
