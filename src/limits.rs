//! Limits of the machine, and the `DHIF_TEST_*` variables with which tests reach them at small sizes.

fn variable(name: &str) -> Option<u64> {
    std::env::var(name).ok()?.parse().ok()
}

/// The longest single message.
pub fn message_bytes() -> usize {
    variable("DHIF_TEST_MESSAGE_BYTES").map_or(1 << 30, |bytes| bytes.clamp(8, 1 << 30) as usize)
}

/// The number that the matrix's first row has inside DHIF.
pub fn first_row() -> u64 {
    variable("DHIF_TEST_FIRST_ROW").unwrap_or(0)
}

/// Whether this rank is to panic in the middle of the setup.
pub fn panics(rank: usize) -> bool {
    variable("DHIF_TEST_PANIC_RANK") == Some(rank as u64)
}

/// The memory of the machine, or of this process's control group if that is less.
pub fn node_memory() -> usize {
    // SAFETY: `sysconf` only reads.
    let (pages, page) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    let machine = if pages > 0 && page > 0 { pages as usize * page as usize } else { usize::MAX };
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = groups.lines().filter_map(|line| {
        let (root, file, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => ("/sys/fs/cgroup", "memory.max", path),
            [_, "memory", path] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", path),
            _ => return None,
        };
        let read = |group: &std::path::Path| std::fs::read_to_string(format!("{root}{}/{file}", group.display())).ok();
        std::path::Path::new(path).ancestors().filter_map(|group| read(group)?.trim().parse().ok()).min()
    });
    limits.fold(machine, usize::min)
}

/// What this process may still map under `ulimit -v`.
pub fn address_space() -> usize {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: both calls only write to `limit` or read.
    let page = unsafe {
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        libc::sysconf(libc::_SC_PAGESIZE) as usize
    };
    if limit.rlim_cur == libc::RLIM_INFINITY {
        return usize::MAX;
    }
    let status = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let mapped: usize = status.split(' ').next().and_then(|pages| pages.parse().ok()).unwrap_or(0);
    (limit.rlim_cur as usize).saturating_sub(mapped * page)
}
