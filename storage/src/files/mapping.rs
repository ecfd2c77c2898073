//! Mapped files that survive losing their bytes.
//!
//! Touching a page that was cut from its file, or that the disk cannot read, raises SIGBUS. The handler puts zeros in
//! place of the rest of that mapping and marks it, and the reader goes on. `watch` then fails whatever it was doing.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, PoisonError, RwLock};
use std::{io, mem, ptr};

use bytes::Bytes;
use memmap2::Mmap;

/// By its start, each mapping's end and whether it has failed. Nobody touches a mapping while holding this lock, so
/// the handler can take it.
static MAPPINGS: RwLock<BTreeMap<usize, (usize, AtomicBool)>> = RwLock::new(BTreeMap::new());
static ANY_HAS_FAILED: AtomicBool = AtomicBool::new(false);

const SIGNALS: [c_int; 2] = [libc::SIGBUS, libc::SIGSEGV];
static EARLIER_ACTIONS: OnceLock<[libc::sigaction; 2]> = OnceLock::new();

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

struct Mapping(Mmap);

impl AsRef<[u8]> for Mapping {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        MAPPINGS.write().unwrap_or_else(PoisonError::into_inner).remove(&self.0.as_ptr().addr());
    }
}

pub(super) fn map(file: &File) -> io::Result<Bytes> {
    handle_faults();
    // SAFETY: storage never writes to a mapped segment, and the folder's lock keeps other servers out. Removing the
    // file leaves the mapping valid. Nothing can keep other programs from writing to it: `watch` looks out for them.
    let bytes = unsafe { Mmap::map(file) }?;
    let Range { start, end } = bytes.as_ptr_range();
    MAPPINGS.write().unwrap_or_else(PoisonError::into_inner).insert(start.addr(), (end.addr(), AtomicBool::new(false)));
    Ok(Bytes::from_owner(Mapping(bytes)))
}

/// Whether zeros have taken the place of some of a whole mapping's bytes.
pub(super) fn has_failed(bytes: &[u8]) -> bool {
    ANY_HAS_FAILED.load(Ordering::SeqCst) && {
        let mappings = MAPPINGS.read().unwrap_or_else(PoisonError::into_inner);
        mappings.get(&bytes.as_ptr().addr()).is_some_and(|(_, has_failed)| has_failed.load(Ordering::SeqCst))
    }
}

pub(super) fn handle_faults() {
    // SAFETY: all zeros is a valid `sigaction`, and `on_fault` has the signature that SA_SIGINFO asks for.
    let install = |signal| unsafe {
        let (mut action, mut earlier): (libc::sigaction, libc::sigaction) = mem::zeroed();
        action.sa_sigaction = on_fault as Handler as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(signal, &raw const action, &raw mut earlier);
        earlier
    };
    EARLIER_ACTIONS.get_or_init(|| SIGNALS.map(install));
}

extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the system passes a valid `info`.
    let (is_fault, address) = unsafe { ((*info).si_code > 0, (*info).si_addr().addr()) };
    if signal == libc::SIGBUS && is_fault && fill_with_zeros(address) {
        return;
    }
    let last_words = match signal {
        libc::SIGBUS => "fmgate: ended by SIGBUS; the disk or the memory may be failing. No commit is lost.\n",
        _ => "fmgate: ended by SIGSEGV; did another program write to the data folder? No commit is lost.\n",
    };
    let earlier = EARLIER_ACTIONS.get().map(|actions| actions[usize::from(signal != SIGNALS[0])]);
    // SAFETY: these calls are allowed in a signal handler, and an action with SA_SIGINFO holds a `Handler`.
    unsafe {
        // Rust's own handler reports a stack overflow and aborts, or returns.
        if let Some(earlier) = earlier.filter(|earlier| earlier.sa_flags & libc::SA_SIGINFO != 0) {
            mem::transmute::<usize, Handler>(earlier.sa_sigaction)(signal, info, context);
        }
        libc::write(libc::STDERR_FILENO, last_words.as_ptr().cast(), last_words.len());
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// Replaces a mapping from the page of `address` on. False if the address is in none of ours.
fn fill_with_zeros(address: usize) -> bool {
    let mappings = MAPPINGS.read().unwrap_or_else(PoisonError::into_inner);
    let Some((_, (end, has_failed))) = mappings.range(..=address).next_back().filter(|(_, (end, _))| address < *end)
    else {
        return false;
    };
    // Before the zeros are there, so that no thread reads them and then finds no mark.
    has_failed.store(true, Ordering::SeqCst);
    ANY_HAS_FAILED.store(true, Ordering::SeqCst);
    // SAFETY: the pages belong to one mapping, which the lock keeps from being unmapped.
    unsafe {
        let page = address - address % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON;
        libc::mmap(ptr::without_provenance_mut(page), end - page, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED
    }
}
