//! Permutations, as the item that stands in each place.

/// The place of each item.
pub fn places(order: impl ExactSizeIterator<Item = usize>) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    order.zip(0..).for_each(|(item, place)| places[item] = place);
    places
}

/// The items in the order of their keys, which are distinct and under `bound`.
pub fn ascending(keys: impl ExactSizeIterator<Item = u32>, bound: usize) -> Vec<u32> {
    let (mut order, count, mut end) = (vec![u32::MAX; bound], keys.len(), 0);
    keys.zip(0..).for_each(|(key, item)| order[key as usize] = item);
    for key in 0..bound {
        order[end] = order[key];
        end += usize::from(order[key] != u32::MAX);
    }
    order.truncate(count);
    order
}
