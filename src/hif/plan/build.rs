//! Makes a plan, by climbing the tree with keys in place of fronts.

use super::merge::merge;
use super::routes::Router;
use super::{Cells, Course, Level, Part, Plan};
use crate::Result;
use crate::comm::Comm;
use crate::crew::Crew;
use crate::hif::mail;
use crate::tree::{Key, Layout, Leaves};
use std::mem::take;
use std::rc::Rc;

/// A cell's number and keys.
type Child = (usize, Vec<Key>);

/// One worker on its way up.
struct Builder<'a> {
    router: Router<'a>,
    levels: Vec<Level>,
    /// The cells that have not yet merged.
    children: Vec<Child>,
}

impl Builder<'_> {
    fn add_level(&mut self, level: usize, keys: Vec<Vec<Key>>, parts: Vec<Box<[Part]>>) {
        let first = self.router.tree.cells_of(level, self.router.worker).start;
        let mut cells = self.router.cells(level, &keys);
        cells.iter_mut().zip(parts).for_each(|(cell, parts)| cell.parts = parts);
        self.levels[level] = Level { first, cells, ..Level::default() };
        self.children = (first..).zip(keys).collect();
    }

    fn climb(&mut self, level: usize, span: usize) {
        self.children.sort_by_key(|child| child.0);
        let children: Vec<Vec<Key>> = take(&mut self.children).into_iter().map(|child| child.1).collect();
        let (keys, parts) = children.chunks(1 << span).map(|children| merge(self.router.tree, level, children)).unzip();
        self.add_level(level, keys, parts);
    }
}

impl Plan {
    /// Collective.
    pub fn new(comm: &Comm, crew: &Crew, layout: &Rc<Layout>, leaves: &dyn Leaves, course: Course) -> Result<Self> {
        let tree = &layout.tree;
        let builder = |worker| Builder {
            router: Router { tree, course: &course, worker, outbox: Vec::new(), open: Default::default() },
            levels: (0..=tree.depth).map(|_| Level::default()).collect(),
            children: Vec::new(),
        };
        let mut builders: Vec<Builder> = tree.workers(comm.rank()).map(builder).collect();
        crew.each(&mut builders, |builder| {
            let keys = tree.leaves(builder.router.worker).map(|leaf| leaves.keys(leaf)).collect();
            builder.add_level(0, keys, Vec::new());
        });
        let mut level = 0;
        while level < tree.depth {
            let span = course.spans[level];
            level += span;
            if !tree.merges_at_home(level) {
                let children = builders.iter_mut().flat_map(|builder| take(&mut builder.children));
                let letters = children.map(|child| (tree.home(level, child.0 >> span), child));
                for (worker, child) in mail::deliver(comm, tree.threads, letters)? {
                    builders[worker % tree.threads].children.push(child);
                }
            }
            crew.each(&mut builders, |builder| builder.climb(level, span));
        }
        let notices = builders.iter_mut().flat_map(|builder| take(&mut builder.router.outbox));
        for (worker, (member, cluster)) in mail::deliver(comm, tree.threads, notices)? {
            let Builder { router, levels, .. } = &mut builders[worker % tree.threads];
            let side = router.open.remove(&member).expect("each cell of a cluster has its side");
            let Level { first, cells, .. } = &mut levels[member.0];
            cells[member.1 - *first].sides[side].cluster = cluster;
        }
        assert!(builders.iter().all(|builder| builder.router.open.is_empty()), "every cluster has a host");
        let workers = builders.into_iter().map(|builder| Cells(builder.levels)).collect();
        Ok(Self { layout: Rc::downgrade(layout), course, workers })
    }
}
