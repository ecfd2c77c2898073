//! What the system allows this process, which may be less than the config file asks for.

use rustix::process::{Resource, getrlimit};

/// The least of `ulimit -v` and `ulimit -d`. Stacks count against both, whether they are used or not.
pub fn address_space() -> Option<usize> {
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().min()?.try_into().ok()
}

/// The machine's memory, or its container's. Only Linux tells.
fn memory() -> Option<usize> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let kilobytes = |text: String| text.strip_prefix("MemTotal:")?.split_whitespace().next()?.parse::<usize>().ok();
    let own_group = read("/proc/self/cgroup").and_then(|text| Some(text.split_once("0::")?.1.trim().to_owned()));
    let groups = [
        format!("/sys/fs/cgroup{}/memory.max", own_group.unwrap_or_default()),
        "/sys/fs/cgroup/memory/memory.limit_in_bytes".to_owned(),
    ];
    let limits = groups.iter().filter_map(|path| read(path)?.trim().parse().ok());
    limits.chain(read("/proc/meminfo").and_then(kilobytes).map(|kilobytes| kilobytes << 10)).min()
}

/// The memory budget, lowered if the system would end the process before it is used up.
pub fn memory_budget(wanted: usize) -> usize {
    let most = [address_space().map(|bytes| bytes / 8), memory().map(|bytes| bytes / 2)].into_iter().flatten().min();
    let Some(most) = most.filter(|most| *most < wanted) else { return wanted };
    tracing::warn!(megabytes = most >> 20, "limits.memory_megabytes is lowered to fit what the system allows");
    most
}
