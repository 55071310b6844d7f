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

/// A stable sort whose code all callers share. The standard one is faster, but is compiled anew for each closure.
pub fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> u64) {
    let mut order: Vec<_> = items.iter().map(number).zip(0..).collect();
    sort_pairs(&mut order);
    for place in 0..items.len() {
        // An item that stood in an earlier place has been swapped to where that place's own item came from.
        let mut source = order[place].1;
        while source < place {
            source = order[source].1;
        }
        order[place].1 = source;
        items.swap(place, source);
    }
}

#[inline(never)]
fn sort_pairs(pairs: &mut [(u64, usize)]) {
    pairs.sort_unstable();
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_shared_sort_equals_the_standard_one() {
        for length in 0..200 {
            let mut items: Vec<_> = (0..length).map(|at| (crate::random::hash(at, length) % 23, at)).collect();
            let mut wanted = items.clone();
            wanted.sort_by_key(|item| item.0);
            super::sort_by_number(&mut items, |item| item.0);
            assert_eq!(items, wanted);
        }
    }
}
