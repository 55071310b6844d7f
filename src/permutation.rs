//! Permutations, as the item that stands in each place.

/// The place of each item.
pub fn places(order: impl ExactSizeIterator<Item = usize>) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    order.zip(0..).for_each(|(item, place)| places[item] = place);
    places
}
