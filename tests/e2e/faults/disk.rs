//! A disk that is full or read-only.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use authd_testkit::{Home, Sandbox, Signal, wait_until};

use super::assert_login_is_whole;
use super::storage::{assert_kept_in_memory, rotate_into};
use crate::common::{as_root, refresh_token};

/// A small file system over the directory of logins.
struct Disk(PathBuf);

impl Disk {
    fn mount(home: &Home) -> Self {
        let owner = home.dir().metadata().unwrap().uid();
        let mount = format!(r#"mount -t tmpfs -o size=256k,mode=700,uid={owner} tmpfs "$0""#);
        as_root(&mount).arg(home.dir().join("logins")).ok();
        Self(home.dir().join("logins"))
    }

    fn set_full(&self, is_full: bool) {
        let filler = self.0.join("filler");
        assert!(if is_full {
            fs::write(filler, vec![0; 1 << 20]).is_err()
        } else {
            fs::remove_file(filler).is_ok()
        });
    }

    fn set_read_only(&self, is_read_only: bool) {
        as_root(r#"mount -o "remount,$1" "$0""#)
            .arg(&self.0)
            .arg(if is_read_only { "ro" } else { "rw" })
            .ok();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = as_root(r#"umount --lazy "$0""#).arg(&self.0).run();
    }
}

#[test]
#[ignore = "needs root, to mount a file system; run tests/run"]
fn a_disk_that_is_full_or_read_only_gets_the_token_when_it_is_not() {
    for set_broken in [Disk::set_full, Disk::set_read_only] {
        let sandbox = Sandbox::start();
        let home = Home::with_provider(&sandbox, "");
        fs::create_dir(home.dir().join("logins")).unwrap();
        let disk = Disk::mount(&home);
        home.login(&sandbox, "");
        let stored = || fs::read_to_string(disk.0.join("corp.json")).unwrap();
        let before = stored();
        rotate_into(&home, &sandbox, || set_broken(&disk, true));
        assert_kept_in_memory(&home);
        assert_eq!(stored(), before);
        set_broken(&disk, false);
        wait_until("the retry, with nobody asking", || {
            stored().contains(&refresh_token(&sandbox))
        });
        home.stop_daemon(Signal::KILL);
        assert_login_is_whole(&home, &sandbox);
    }
}
