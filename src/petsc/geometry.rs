//! What PETSc knows of a matrix besides its entries: its grid, its rows' positions, and its near-null space.

use super::handles::{Block, blank, call, get, is_true, slice, type_of};
use super::scalars::{PARTS, from_reals, real_parts};
use super::sys;
use crate::Result;
use crate::matrix::{Grid, Points, Problem, Rows};
use std::ptr::{null, null_mut};

/// What `PCSetCoordinates` was given: a position for each block of rows, or for each row.
pub struct Coordinates {
    pub dimension: usize,
    pub values: Vec<f64>,
}

impl Coordinates {
    fn points(&self, rows: usize) -> Option<Points> {
        let count = self.values.len().checked_div(self.dimension)?;
        let repeats = if rows == 0 { 1 } else { rows.checked_div(count).filter(|repeats| repeats * count == rows)? };
        let point = |row: usize| {
            [0, 1, 2].map(|d| if d < self.dimension { self.values[row / repeats * self.dimension + d] } else { 0.0 })
        };
        Some((0..rows).map(point).collect())
    }
}

/// The value on all ranks if every rank has one, else on none. Collective.
fn on_all<T>(matrix: sys::Mat, value: Option<T>) -> Result<Option<T>> {
    let mut missing = f64::from(value.is_none());
    call!(DHIFShimSum(matrix.cast(), &mut missing, 1))?;
    Ok(value.filter(|_| missing == 0.0))
}

/// Gathers what is known. `dm` is the PC's, or null. Collective.
pub fn describe<'a>(matrix: sys::Mat, dm: sys::DM, given: Option<&Coordinates>, rows: Rows<'a>) -> Result<Problem<'a>> {
    let (mut grid, mut from_mesh) = (None, None);
    let mut positions = on_all(matrix, given.and_then(|given| Some((given.dimension, given.points(rows.count)?))))?;
    for dm in [get!(MatGetDM(matrix))?, dm].into_iter().filter(|dm| !dm.is_null()) {
        // SAFETY: both objects are live.
        let has_other_ranks = unsafe { sys::DHIFShimRanks(dm.cast()) != sys::DHIFShimRanks(matrix.cast()) };
        if grid.is_some() || from_mesh.is_some() || has_other_ranks {
            continue;
        }
        match &*type_of(dm)? {
            "da" => {
                grid = on_all(matrix, grid_of(dm, rows.count)?)?;
                if positions.is_none() && grid.as_ref().is_some_and(|grid| grid.components > 1) {
                    positions = on_all(matrix, grid_positions(dm, rows.count)?)?;
                }
            }
            "plex" => from_mesh = on_all(matrix, plex_points(dm, matrix, rows.count)?)?,
            "stag" => from_mesh = on_all(matrix, stag_points(dm, matrix, rows.count)?)?,
            _ => {}
        }
    }
    let declared = get!(MatGetBlockSize(matrix))?.max(1) as usize;
    let declared = on_all(matrix, Some(declared).filter(|&size| rows.count.is_multiple_of(size)))?.unwrap_or(1);
    let block_size = grid.as_ref().map_or(declared, |grid| grid.components);
    let near_null = near_null(matrix, rows.count, block_size, positions.as_ref())?;
    let points = positions.map(|(_, points)| points).or(from_mesh);
    let points = on_all(matrix, points.filter(|points| points.as_flattened().iter().all(|x| x.is_finite())))?;
    Ok(Problem { rows, grid, points, block_size, near_null, complex: None, extras: Default::default() })
}

/// A DMDA's grid, if this rank's box has the matrix's rows.
fn grid_of(dm: sys::DM, rows: usize) -> Result<Option<Grid>> {
    let (mut dimension, mut components, mut ranks, mut sides, mut ranges) = (0, 0, [1; 3], [blank(); 3], [null(); 3]);
    let ([x, y, z], [bx, by, bz], none) = (&mut ranks, &mut sides, null_mut());
    call!(DMDAGetInfo(dm, &mut dimension, none, none, none, x, y, z, &mut components, none, bx, by, bz, null_mut()))?;
    let [x, y, z] = &mut ranges;
    call!(DMDAGetOwnershipRanges(dm, x, y, z))?;
    let mut widths = [1; 3];
    let [x, y, z] = &mut widths;
    call!(DMDAGetCorners(dm, none, none, none, x, y, z))?;
    let used = |d: usize| d < dimension as usize;
    let points: usize = (0..3).filter(|&d| used(d)).map(|d| widths[d] as usize).product();
    // SAFETY: each used axis has a width for each of its ranks.
    let along = |d: usize| unsafe { slice(ranges[d], ranks[d] as usize) }.iter().map(|&width| width as usize).collect();
    Ok((points * components as usize == rows).then(|| Grid {
        widths: [0, 1, 2].map(|d| if used(d) { along(d) } else { vec![1] }),
        periodic: [0, 1, 2].map(|d| used(d) && sides[d] == sys::DM_BOUNDARY_PERIODIC),
        components: components as usize,
    }))
}

/// The coordinates that the program has given a DMDA.
fn grid_positions(dm: sys::DM, rows: usize) -> Result<Option<(usize, Points)>> {
    let vector = get!(DMGetCoordinates(dm))?;
    if vector.is_null() {
        return Ok(None);
    }
    let given =
        Coordinates { dimension: get!(DMGetCoordinateDim(dm))? as usize, values: Block::Vector(vector).to_reals()? };
    Ok(given.points(rows).map(|points| (given.dimension, points)))
}

/// Positions by global row, which must cover exactly this rank's.
struct Placer {
    first: i64,
    points: Points,
    placed: usize,
}

impl Placer {
    fn new(matrix: sys::Mat, rows: usize) -> Result<Self> {
        let mut first = 0;
        call!(MatGetOwnershipRange(matrix, &mut first, null_mut()))?;
        Ok(Self { first: first as _, points: vec![[f64::NAN; 3]; rows], placed: 0 })
    }

    fn place(&mut self, row: sys::PetscInt, point: [f64; 3]) {
        self.placed += 1;
        usize::try_from(row as i64 - self.first)
            .ok()
            .and_then(|row| self.points.get_mut(row))
            .into_iter()
            .for_each(|at| *at = point);
    }

    fn finish(self) -> Option<Points> {
        (self.placed == self.points.len()).then_some(self.points)
    }
}

/// Each row lies at the mean of its mesh point's vertices.
fn plex_points(dm: sys::DM, matrix: sys::Mat, rows: usize) -> Result<Option<Points>> {
    let (coordinates, dimension) = (get!(DMGetCoordinatesLocal(dm))?, get!(DMGetCoordinateDim(dm))? as usize);
    if coordinates.is_null() || dimension == 0 || get!(DMGetLocalSection(dm))?.is_null() {
        return Ok(None);
    }
    let (section, coordinate_dm) = (get!(DMGetGlobalSection(dm))?, get!(DMGetCoordinateDM(dm))?);
    let (mut placer, mut start, mut end) = (Placer::new(matrix, rows)?, 0, 0);
    call!(PetscSectionGetChart(section, &mut start, &mut end))?;
    for point in start..end {
        let count = get!(PetscSectionGetDof(section, point))? - get!(PetscSectionGetConstraintDof(section, point))?;
        if count <= 0 {
            continue;
        }
        let (mut size, mut closure) = (0, null_mut());
        call!(DMPlexVecGetClosure(coordinate_dm, null_mut(), coordinates, point, &mut size, &mut closure))?;
        // SAFETY: the closure has `size` values until it is restored.
        let values = real_parts(unsafe { slice(closure.cast(), PARTS * size as usize) });
        let mean =
            |d: usize| values.iter().skip(d).step_by(dimension).sum::<f64>() * dimension as f64 / values.len() as f64;
        let centre = [0, 1, 2].map(|d| if d < dimension { mean(d) } else { 0.0 });
        call!(DMPlexVecRestoreClosure(coordinate_dm, null_mut(), coordinates, point, &mut size, &mut closure))?;
        let first = get!(PetscSectionGetOffset(section, point))?;
        (first..first + count).for_each(|row| placer.place(row, centre));
    }
    Ok(placer.finish())
}

/// Each row lies at its element's indices.
fn stag_points(dm: sys::DM, matrix: sys::Mat, rows: usize) -> Result<Option<Points>> {
    let ([mut start, mut width, mut extra], [mut ghost_start, mut ghost_width]) = ([[0; 3]; 3], [[0; 3]; 2]);
    let ([x, y, z], [m, n, p], [a, b, c]) = (&mut start, &mut width, &mut extra);
    call!(DMStagGetCorners(dm, x, y, z, m, n, p, a, b, c))?;
    let ([x, y, z], [m, n, p]) = (&mut ghost_start, &mut ghost_width);
    call!(DMStagGetGhostCorners(dm, x, y, z, m, n, p))?;
    for d in get!(DMGetDimension(dm))? as usize..3 {
        (start[d], width[d], extra[d], ghost_start[d], ghost_width[d]) = (0, 1, 0, 0, 1);
    }
    let (entries, mapping) = (get!(DMStagGetEntriesPerElement(dm))?, get!(DMGetLocalToGlobalMapping(dm))?);
    let (mut placer, mut numbers) = (Placer::new(matrix, rows)?, vec![0; entries as usize]);
    let along = |d: usize| start[d]..start[d] + width[d] + extra[d];
    for place in along(2).flat_map(|k| along(1).flat_map(move |j| along(0).map(move |i| [i, j, k]))) {
        let element = (0..3).rev().fold(0, |element, d| element * ghost_width[d] + place[d] - ghost_start[d]);
        let local: Vec<_> = (element * entries..(element + 1) * entries).collect();
        call!(ISLocalToGlobalMappingApply(mapping, entries, local.as_ptr(), numbers.as_mut_ptr()))?;
        numbers.iter().filter(|&&row| row >= 0).for_each(|&row| placer.place(row, place.map(|index| index as f64)));
    }
    Ok(placer.finish())
}

/// The vectors of a `MatNullSpace`, and whether it also has the constant.
fn vectors_of(space: sys::MatNullSpace) -> Result<(Vec<Vec<f64>>, bool)> {
    let (mut constant, mut count, mut vectors) = (blank(), 0, null());
    if !space.is_null() {
        call!(MatNullSpaceGetVecs(space, &mut constant, &mut count, &mut vectors))?;
    }
    // SAFETY: the space owns `count` vectors.
    let vectors = unsafe { slice(vectors, count as usize) }.iter().map(|&vector| Block::Vector(vector).to_vec());
    Ok((vectors.collect::<Result<_>>()?, is_true(constant)))
}

/// The attached near-null space, else the rigid modes, else a constant per component; and the attached null space.
/// Empty if that is only the constants. The entries are PETSc's scalars.
fn near_null(
    matrix: sys::Mat,
    rows: usize,
    block_size: usize,
    positions: Option<&(usize, Points)>,
) -> Result<Vec<Vec<f64>>> {
    let (mut vectors, constant) = vectors_of(get!(MatGetNearNullSpace(matrix))?)?;
    let (null_vectors, _) = vectors_of(get!(MatGetNullSpace(matrix))?)?;
    vectors.extend(constant.then(|| from_reals(vec![1.0; rows])));
    let solid = positions.filter(|(dimension, _)| *dimension == block_size && (2..=3).contains(&block_size));
    if vectors.is_empty() && (solid.is_some() || !null_vectors.is_empty()) {
        vectors.extend((0..block_size).map(|c| from_reals((0..rows).map(|row| f64::from(row % block_size == c)))));
        for (points, (a, b)) in
            solid.into_iter().flat_map(|(_, points)| [(0, 1), (0, 2), (1, 2)].map(|plane| (points, plane)))
        {
            let turn = |(row, point): (usize, &[f64; 3])| match row % block_size {
                c if c == a => -point[b],
                c if c == b => point[a],
                _ => 0.0,
            };
            vectors.extend((b < block_size).then(|| from_reals(points.iter().enumerate().map(turn))));
        }
    }
    vectors.extend(null_vectors);
    Ok(vectors)
}
