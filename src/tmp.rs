//! Placeholders: each goes when its real definition arrives, and this file with the last.

impl crate::tree::Layout {
    pub fn of_graph(
        _: &crate::comm::Comm,
        _: &crate::matrix::Problem,
        _: &crate::matrix::Prepared,
        _: usize,
        _: usize,
    ) -> crate::Result<std::rc::Rc<Self>> {
        todo!()
    }
}
