//! Where CubeCL keeps which kernels are the fastest.

use std::{fs, path::Path, sync::Once};

use cubecl_environment::environment;

use crate::note::doubt;

/// The file systems on which its database refuses to open.
const SHARED: [&str; 10] =
    ["9p", "afs", "ceph", "cifs", "gfs2", "lustre", "nfs", "nfs4", "ocfs2", "smb3"];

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
