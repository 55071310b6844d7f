//! The mathematics from the leaves to the root and back, on one rank and in a group.
//!
//! Two cells share a face, which is coupled to so few other rows that a compression loses nothing. So the determinant and the
//! inverse must be those of the dense matrix.

use super::compress::{self, Bases, Contribution, Memory, Verdict};
use super::inverse::Visit;
use super::merge::Merger;
use super::{Front, Outline, Side, eliminate};
use crate::comm::Comm;
use crate::dense::{Determinant, Group, Ledger, Matrix, Site, Source, View, local, mapped};
use crate::hif::plan::{Cell, Joint, Part, Role, Route};
use crate::hif::{Method, Scheme};
use crate::random::uniform;
use std::process::Command;
use std::sync::Arc;

/// A cell's interior, the face, and the rows that both cells have and that are not compressed.
const SIDES: [usize; 3] = [10, 22, 2];
const ROWS: usize = SIDES[0] + SIDES[1] + SIDES[2];

fn noise(rows: usize, cols: usize, seed: u64) -> Matrix {
    Matrix::from_fn(rows, cols, |i, j| uniform((i * 1000 + j) as u64, seed) - 0.5)
}

/// A cell's share of a matrix that suits the method. An indefinite one needs 2×2 pivots, and a general one row exchanges.
fn share(method: &Method, cell: usize) -> Matrix {
    let random = noise(ROWS, ROWS + 8, cell as u64);
    if method.definite {
        return local::product(random.view(), random.t());
    }
    let entry = |i: usize, j: usize| match (i == j, i ^ 1 == j) {
        (true, _) => 0.0,
        (_, true) => random.column(j)[i] + 5.0,
        _ => random.column(j)[i],
    };
    Matrix::from_fn(ROWS, ROWS, |i, j| if method.symmetric && i < j { entry(j, i) } else { entry(i, j) })
}

/// The matrix's row for each of a cell's.
fn rows_of(cell: usize) -> Vec<u32> {
    (0..ROWS).map(|row| if row < SIDES[0] { cell * SIDES[0] + row } else { SIDES[0] + row } as u32).collect()
}

fn leaf_plan(cell: usize) -> Cell {
    let route = |(sharers, position)| Route { role: Role { sharers, position }, host: 0, cluster: 0 };
    let sides = [(1, 0), (2, cell as u32), (2, u32::MAX)].map(route).into();
    Cell { sides, borders: [vec![], vec![2], vec![]].map(Vec::into_boxed_slice).into(), ..Cell::default() }
}

fn root_plan() -> Cell {
    let joints = [[Joint::Side, Joint::Rows], [Joint::Rows, Joint::Twin], [Joint::Rows, Joint::Twin]];
    let part = |side: usize, child: usize| Part { child: child as u8, side: side as u32, joint: joints[side][child] };
    let parts = (0..3).flat_map(|side| [part(side, 0), part(side, 1)]).collect();
    Cell { sides: leaf_plan(0).sides[..1].into(), parts, ..Cell::default() }
}

/// The determinant and the inverse, by Gauss and Jordan's method on the columns.
fn dense_answer(a: &Matrix) -> (Determinant, Matrix) {
    let n = a.rows();
    let stacked = |j: usize| a.column(j).iter().copied().chain((0..n).map(|i| f64::from(i == j))).collect();
    let mut columns: Vec<Vec<f64>> = (0..n).map(stacked).collect();
    let mut pivots = Vec::new();
    for k in 0..n {
        let best = (k..n).max_by(|&i, &j| columns[i][k].abs().total_cmp(&columns[j][k].abs())).unwrap();
        columns.swap(k, best);
        pivots.push(if best == k { columns[k][k] } else { -columns[k][k] });
        let unit: Vec<f64> = columns[k].iter().map(|entry| entry / columns[k][k]).collect();
        for column in &mut columns {
            let weight = column[k];
            column.iter_mut().zip(&unit).for_each(|(entry, unit)| *entry -= weight * unit);
        }
        columns[k] = unit;
    }
    (Determinant::of_diagonal(pivots.into_iter()), Matrix::from_fn(n, n, |i, j| columns[j][n + i]))
}

/// One factorization of the two cells. Each method is collective over the site.
struct TwoCells<'a> {
    site: Site<'a>,
    method: Method,
    determinant: Determinant,
}

impl TwoCells<'_> {
    fn spread(&self, whole: &Matrix) -> Matrix {
        self.site.scatter(Some(whole).filter(|_| self.site.rank().0 == 0)).unwrap()
    }

    fn whole(&self, spread: View) -> Matrix {
        let mut whole = self.site.gather(spread, 0).unwrap();
        self.site.share(0, &mut whole).unwrap();
        whole.unwrap()
    }

    fn leaf(&self, cell: usize, near_null: &Matrix) -> Front {
        let (plan, slots) = (leaf_plan(cell), rows_of(cell));
        let sides = plan.sides.iter().zip(SIDES).map(|(route, rows)| Side { role: route.role, rows }).collect();
        let entries =
            slots.iter().flat_map(|&row| (0..near_null.cols()).map(move |j| near_null.column(j)[row as usize]));
        let keep = entries.collect();
        Front::new(Outline { sides, slots, keep }, self.spread(&share(&self.method, cell)))
    }

    fn eliminate(&mut self, front: &mut Front, is_root: bool) -> Visit {
        let mut visit = Visit::default();
        let done = eliminate::interior(self.site, &self.method, front, front.outline.rows(), is_root).unwrap();
        visit.note_elimination(self.site, front, &done).unwrap();
        self.determinant = self.determinant.times(done.determinant);
        front.outline.drop_first(done.pivots);
        visit
    }

    /// The face's basis in one round, which the first rank decides with the group's help.
    fn decide(&mut self, mut contributions: Vec<Contribution>, memory: &mut Memory) -> Bases {
        let (alone, mut answer) = (Site::new(None, self.site.ledger), None);
        let mut decide = |site: Site| {
            answer = match compress::decide(site, &self.method, &mut contributions, memory)? {
                Verdict::Whole => panic!("the face is not compressed"),
                Verdict::Scaled(basis) => Some((basis, Determinant::default())),
                Verdict::Compressed(mut basis, change) => {
                    basis.add_undo(&change);
                    Some((basis, change.determinant))
                }
            };
            Ok(())
        };
        match self.site.group {
            Some(group) => group.serve(8, |servers| decide(alone.served_by(servers))).unwrap(),
            None => decide(alone).unwrap(),
        }
        self.site.share(0, &mut answer).unwrap();
        let (basis, determinant) = answer.unwrap();
        self.determinant = self.determinant.times(determinant);
        vec![None, Some(Arc::new(basis)), None]
    }

    fn bases(&mut self, fronts: &mut [Front; 2]) -> Bases {
        let (mut bases, mut memory) = (Bases::new(), Memory::default());
        for round in 0..self.method.rounds() {
            let own = fronts.iter_mut().enumerate().flat_map(|(cell, front)| {
                compress::contributions(self.site, &self.method, &leaf_plan(cell), round, front, &bases).unwrap()
            });
            bases = self.decide(own.map(|(_, contribution)| contribution).collect(), &mut memory);
        }
        bases
    }

    fn merge(&self, children: [Front; 2]) -> (Front, Vec<Vec<u32>>) {
        let (merger, symmetric) =
            (Merger::new(&root_plan(), &[&children[0].outline, &children[1].outline]), self.method.symmetric);
        let maps = merger.maps.clone();
        let Some(group) = self.site.group else { return (merger.sum(self.site, children, symmetric).unwrap(), maps) };
        let sources = [0, 1].map(|cell| {
            let (front, map) = (&children[cell], &maps[cell]);
            Source { mesh: group.mesh(), corner: [front.corner(); 2], block: Some(front.view()), rows: map, cols: map }
        });
        let mut matrix = self.site.zeros(merger.outline.rows(), merger.outline.rows()).unwrap();
        group.add_mapped(&mut matrix, &sources, symmetric).unwrap();
        (Front::new(merger.outline, matrix), maps)
    }

    /// From the block of F⁻¹ that a cell gets to its blocks on some lists of its rows.
    fn expand(&self, visit: &mut Visit, z: &Matrix, maps: &[Vec<u32>]) -> Vec<Matrix> {
        let z = self.whole(visit.expand(self.site, self.method.symmetric, self.spread(z)).unwrap().view());
        let block = |map: &Vec<u32>| {
            let ([rows, cols], mut block) = (visit.places_of(map), Matrix::unset(map.len(), map.len()));
            mapped::take(block.edit(), z.view(), &rows, &cols);
            block
        };
        maps.iter().map(block).collect()
    }
}

fn method(symmetric: bool, definite: bool, scheme: Scheme, tol: f64) -> Method {
    Method { symmetric, definite, scheme, tol, upper_tol: tol, keeps_near_null: false, group_rows: None }
}

fn assembled(method: &Method) -> Matrix {
    let mut a = Matrix::zeros(ROWS + SIDES[0], ROWS + SIDES[0]);
    (0..2).for_each(|cell| mapped::add(a.edit(), share(method, cell).view(), &rows_of(cell), &rows_of(cell)));
    a
}

fn check_exactness(site: Site, method: Method) {
    let name = format!("{} at {}", method.scheme.name(), method.tol);
    let name = format!("{name}, symmetric: {}, definite: {}", method.symmetric, method.definite);
    let mut run = TwoCells { site, method, determinant: Determinant::default() };
    let mut fronts = [0, 1].map(|cell| run.leaf(cell, &Matrix::default()));
    let mut visits = fronts.each_mut().map(|front| run.eliminate(front, false));
    let bases = run.bases(&mut fronts);
    visits.iter_mut().zip(&fronts).for_each(|(visit, front)| visit.note_compression(&front.outline, &bases));
    let (mut root, maps) =
        run.merge(fronts.map(|front| compress::transform(site, method.symmetric, front, &bases).unwrap()));
    assert!(root.outline.rows() <= SIDES[2] + 8 * SIDES[2], "{name}: {} rows are left", root.outline.rows());
    let mut last = run.eliminate(&mut root, true);

    let ((determinant, inverse), bound) = (dense_answer(&assembled(&method)), 1e-6);
    assert!((run.determinant.logarithm - determinant.logarithm).abs() < bound, "{name}");
    assert_eq!(run.determinant.negative, determinant.negative, "{name}");
    let size = largest_entry(&inverse);
    for (cell, z) in run.expand(&mut last, &Matrix::zeros(0, 0), &maps).iter().enumerate() {
        let (z, rows) = (run.expand(&mut visits[cell], z, &[(0..ROWS as u32).collect()]).remove(0), rows_of(cell));
        for (i, j) in (0..ROWS).flat_map(|i| (0..ROWS).map(move |j| (i, j))) {
            let error = (z.column(j)[i] - inverse.column(rows[j] as usize)[rows[i] as usize]).abs();
            assert!(error < bound * size, "{name}: entry ({i}, {j}) of cell {cell} is off by {:e}", error / size);
        }
    }
}

fn largest_entry(a: &Matrix) -> f64 {
    (0..a.cols()).map(|j| local::largest(a.view().with_cols(j..j + 1))).fold(0.0, f64::max)
}

/// Vᵀ S V, for a symmetric front S and its near-null vectors V.
fn energies(run: &TwoCells, front: &Front) -> Matrix {
    let mut s = run.whole(front.view());
    local::mirror(s.edit());
    let v = front.outline.near_null();
    local::product(v.t(), local::product(s.view(), v.view()).view())
}

/// However loose the tolerance is, the near-null vectors keep their energy.
fn check_near_null(site: Site) {
    let method = Method { keeps_near_null: true, ..method(true, true, Scheme::Scaled, 50.0) };
    let (mut run, vectors) =
        (TwoCells { site, method, determinant: Determinant::default() }, noise(ROWS + SIDES[0], 2, 7));
    let mut fronts = [0, 1].map(|cell| run.leaf(cell, &vectors));
    fronts.iter_mut().for_each(|front| drop(run.eliminate(front, false)));
    let (before, bases) = (fronts.each_ref().map(|front| energies(&run, front)), run.bases(&mut fronts));
    let fronts = fronts.map(|front| compress::transform(site, true, front, &bases).unwrap());
    assert!(fronts.iter().all(|front| front.outline.sides[1].rows == 2));
    let after = fronts.each_ref().map(|front| energies(&run, front));
    let total = |cells: &[Matrix; 2], i: usize, j: usize| cells[0].column(j)[i] + cells[1].column(j)[i];
    let error = Matrix::from_fn(2, 2, |i, j| total(&after, i, j) - total(&before, i, j));
    assert!(largest_entry(&error) < 1e-6 * largest_entry(&before[0]));
}

fn check(site: Site) {
    // The second tolerance is too tight for Gram matrices.
    for tol in [1e-5, 1e-7] {
        for scheme in [Scheme::Scaled, Scheme::Id { congruent: false }, Scheme::Id { congruent: true }] {
            for (symmetric, definite) in [(true, true), (true, false), (false, false)] {
                check_exactness(site, method(symmetric, definite, scheme, tol));
            }
        }
    }
    check_exactness(site, method(true, true, Scheme::Energy, 0.1));
    check_near_null(site);
}

#[test]
fn two_cells_are_factored_on_one_rank() {
    check(Site::new(None, &Ledger::new(usize::MAX)));
}

/// It runs itself on several ranks.
#[test]
#[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")]
fn two_cells_are_factored_in_a_group() {
    if std::env::var_os("DHIF_TEST_IN_GROUP").is_some() {
        let _universe = mpi::initialize().unwrap();
        // SAFETY: MPI is running.
        let comm = Comm::duplicate(unsafe { mpi::ffi::RSMPI_Comm_c2f(mpi::ffi::RSMPI_COMM_WORLD) });
        return check(Site::new(Some(&Group::new(comm.into(), 3)), &Ledger::new(usize::MAX)));
    }
    for ranks in ["2", "4"] {
        let mut launch = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/launch"));
        launch
            .arg(ranks)
            .arg(std::env::current_exe().unwrap())
            .args(["two_cells_are_factored_in_a_group", "--nocapture"]);
        let output = launch.env("DHIF_TEST_IN_GROUP", "1").output().unwrap();
        let [said, errors] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
        assert!(output.status.success() && said.contains("1 passed"), "on {ranks} ranks: {said}{errors}");
    }
}
