//! Solves Poisson's equation on a grid by GMRES with DHIF: `mpiexec -n 2 target/release/examples/minimal -ksp_view`.

use dhif::petsc::{Grid, Krylov, Petsc};

fn main() -> dhif::Result<()> {
    let petsc = Petsc::initialize()?;
    let grid = Grid::new(&petsc, [24, 24, 24])?;
    let matrix = grid.assemble(|_| (6.0, [[-1.0; 2]; 3]))?;
    let exact: Vec<f64> = grid.points()?.map(|[i, j, k]| ((i + 2 * j + 3 * k) as f64).sin()).collect();

    let gmres = Krylov::new(&matrix, 1e-10, &dhif::Options::default())?;
    let solution = gmres.solve(&matrix.multiply(&exact)?)?;

    assert!(solution.iter().zip(&exact).all(|(x, exact)| (x - exact).abs() < 1e-6));
    let report = gmres.preconditioner().report()?;
    if petsc.rank() == 0 {
        println!("{} rows, {} root rows, {} iterations", report.rows, report.root_rows, gmres.iterations()?);
    }
    Ok(())
}
