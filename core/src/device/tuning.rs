//! How hard CubeCL looks for the fastest kernels, and where it keeps which they are.

use std::{fs, path::Path, sync::Once, time::Duration};

use burn::cubecl::{
    client::Client,
    ir::{ElemType, FloatKind},
    throughput::{
        MemoryAccess, MemorySpec, ThroughputKey, ThroughputMode, ThroughputValue, working_set_sweep,
    },
};
use cubecl_environment::environment;

use crate::note::doubt;

/// The file systems on which its database refuses to open.
const SHARED: [&str; 10] =
    ["9p", "afs", "ceph", "cifs", "gfs2", "lustre", "nfs", "nfs4", "ocfs2", "smb3"];

/// Ends the search for an operation's kernel where a faster one would not pay for being compiled.
///
/// CubeCL takes the first kernel that needs no longer than the card's peaks and one launch allow. It has no
/// setting for those figures, but measures only the ones that it has not been given.
pub(super) fn settle_early(card: &Client, is_software: bool) {
    let give = |mode, ops_count, duration| {
        card.measure_throughput(ThroughputKey { mode }, || {
            Ok(ThroughputValue { ops_count, duration })
        })
        .ok();
    };
    if !is_software {
        // Of the order of the host's work for one operation, which the card waits for in any case.
        return give(ThroughputMode::Launch, 1, Duration::from_micros(30));
    }
    // Nobody trains there for speed, so it gets peaks that any kernel reaches.
    give(ThroughputMode::Launch, 1, Duration::from_secs(1));
    let sums = [FloatKind::F32, FloatKind::F16]
        .map(|own| ThroughputMode::ComputeDirect { dtype: ElemType::Float(own) });
    let copies = working_set_sweep(1 << 32).into_iter().flat_map(|bytes| {
        [MemoryAccess::Copy, MemoryAccess::Read]
            .map(|own| ThroughputMode::Memory(MemorySpec::new(own, bytes)))
    });
    copies.chain(sums).for_each(|mode| give(mode, 1000, Duration::from_millis(1)));
}

/// Gives the `model` of the first card a file of its own, since CubeCL knows a card only by its position.
pub(super) fn keep_for(model: &str) {
    static CHOSEN: Once = Once::new();
    CHOSEN.call_once(|| {
        if *environment::active() == *environment::DEFAULT {
            environment::activate(model);
        }
        let (folder, mounts) = (environment::root(), fs::read_to_string("/proc/self/mounts").unwrap_or_default());
        let real = folder.ancestors().find_map(|above| above.canonicalize().ok()).unwrap_or_default();
        if let Some(kind) = shared_system(&real, &mounts).filter(|_| cfg!(feature = "tuned")) {
            doubt(format!("the tuning cannot be kept in {}, which is on {kind}; set XDG_CACHE_HOME to a folder on a local disk", folder.display())).tell();
        }
    });
}

/// The kind of file system that `folder` is on among these `mounts`, if it is a shared one.
fn shared_system<'a>(folder: &Path, mounts: &'a str) -> Option<&'a str> {
    let places = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(1);
        fields.next().zip(fields.next())
    });
    let around = places.filter(|(place, _)| folder.starts_with(place));
    Some(around.max_by_key(|(place, _)| place.len())?.1).filter(|kind| SHARED.contains(kind))
}

#[test]
fn the_innermost_mount_says_whether_a_folder_is_shared() {
    let mounts = "/dev/a / ext4 rw 0 0\nhost:/h /home nfs4 rw 0 0\n/dev/b /home/me/fast xfs rw 0 0";
    let found = ["/homes", "/home/me/.cache", "/home/me/fast/x"]
        .map(|own| shared_system(own.as_ref(), mounts));
    assert_eq!(found, [None, Some("nfs4"), None]);
}
