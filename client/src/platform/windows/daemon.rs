//! Spawning a daemon that holds on to nothing of its caller's.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{File, OpenOptions};
use std::io;
use std::marker::PhantomData;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle, RawHandle};
use std::os::windows::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::ptr::{null, null_mut};

use authd_proto::platform::{byte_size, check, wide};
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation, WAIT_TIMEOUT};
use windows_sys::Win32::System::Threading::{
    CREATE_BREAKAWAY_FROM_JOB, CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW,
    CREATE_UNICODE_ENVIRONMENT, CreateProcessW, DeleteProcThreadAttributeList,
    EXTENDED_STARTUPINFO_PRESENT, GetExitCodeProcess, InitializeProcThreadAttributeList,
    PROC_THREAD_ATTRIBUTE_HANDLE_LIST, PROCESS_INFORMATION, STARTF_USESTDHANDLES, STARTUPINFOEXW,
    UpdateProcThreadAttribute, WaitForSingleObject,
};

/// How the daemon is created. With no console at all, each of its hooks would open a window.
const FLAGS: u32 = CREATE_NO_WINDOW
    | CREATE_NEW_PROCESS_GROUP
    | CREATE_UNICODE_ENVIRONMENT
    | EXTENDED_STARTUPINFO_PRESENT;

/// A process that outlives this one.
pub(crate) struct Detached(OwnedHandle);

impl Detached {
    /// The exit status, if it has ended.
    pub(crate) fn try_wait(&self) -> io::Result<Option<ExitStatus>> {
        if is_running(&self.0) {
            return Ok(None);
        }

        let mut code = 0;
        // SAFETY: the handle is open, and the result goes to a local.
        check(unsafe { GetExitCodeProcess(self.0.as_raw_handle(), &raw mut code) })?;
        Ok(Some(ExitStatus::from_raw(code)))
    }
}

/// Starts the command's program, which is a whole path, with its environment and no arguments.
///
/// `Command::spawn` would pass on every inheritable handle, and an inherited pipe would keep
/// `$(auth-client token)` waiting for as long as the daemon lives.
#[allow(
    clippy::needless_pass_by_value,
    reason = "Unix, whose signature it shares, needs both"
)]
pub(crate) fn spawn_detached(command: Command, log: File) -> io::Result<Detached> {
    let null_device = OpenOptions::new().read(true).write(true).open(r"\\.\NUL")?;
    let handles = [null_device.as_raw_handle(), log.as_raw_handle()];
    let mut inherited = HandleList::new(&handles)?;

    let mut startup = STARTUPINFOEXW {
        lpAttributeList: inherited.buffer.as_mut_ptr().cast(),
        ..Default::default()
    };
    startup.StartupInfo.cb = byte_size(&startup);
    startup.StartupInfo.dwFlags = STARTF_USESTDHANDLES;
    startup.StartupInfo.hStdInput = null_device.as_raw_handle();
    startup.StartupInfo.hStdOutput = null_device.as_raw_handle();
    startup.StartupInfo.hStdError = log.as_raw_handle();

    // A job, such as an SSH session's, ends its processes with it. Not every job lets one leave.
    // SAFETY: the list and the handles that `startup` names are alive.
    unsafe {
        create_process(&command, &startup, FLAGS | CREATE_BREAKAWAY_FROM_JOB)
            .or_else(|_| create_process(&command, &startup, FLAGS))
    }
}

/// Opens a file in the daemon's directory for appending. It inherits the private access list.
pub(crate) fn open_private_append(path: &Path) -> io::Result<File> {
    // A handle that can only append cannot take a lock.
    OpenOptions::new()
        .read(true)
        .append(true)
        .create(true)
        .open(path)
}

/// # Safety
/// The attribute list and the handles that `startup` names must be alive.
unsafe fn create_process(
    command: &Command,
    startup: &STARTUPINFOEXW,
    flags: u32,
) -> io::Result<Detached> {
    let program = Path::new(command.get_program());
    let quote = OsStr::new("\"");
    let name = wide(program);
    let mut line = wide(OsString::from_iter([quote, program.as_os_str(), quote]));
    let environment = environment_block(command);
    // A process's working directory cannot be removed, so the daemon gets the drive's root.
    let root = wide(program.ancestors().last().unwrap_or(program));

    let mut process = PROCESS_INFORMATION::default();
    // SAFETY: each string ends in NUL, and everything that is pointed to is alive.
    check(unsafe {
        CreateProcessW(
            name.as_ptr(),
            line.as_mut_ptr(),
            null(),
            null(),
            1,
            flags,
            environment.as_ptr().cast(),
            root.as_ptr(),
            std::ptr::from_ref(startup).cast(),
            &raw mut process,
        )
    })?;

    // SAFETY: the two new handles have no other owner.
    unsafe {
        drop(OwnedHandle::from_raw_handle(process.hThread));
        Ok(Detached(OwnedHandle::from_raw_handle(process.hProcess)))
    }
}

pub(super) fn is_running(process: &OwnedHandle) -> bool {
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(process.as_raw_handle(), 0) == WAIT_TIMEOUT }
}

/// Our variables with the command's changes, sorted and without regard to the case of names.
fn environment_block(command: &Command) -> Vec<u16> {
    let mut entries = BTreeMap::new();
    for (name, value) in std::env::vars_os() {
        entries.insert(name.to_ascii_uppercase(), environment_entry(&name, &value));
    }

    for (name, value) in command.get_envs() {
        let key = name.to_ascii_uppercase();
        match value {
            Some(value) => entries.insert(key, environment_entry(name, value)),
            None => entries.remove(&key),
        };
    }

    entries.into_values().flatten().chain([0, 0]).collect()
}

fn environment_entry(name: &OsStr, value: &OsStr) -> Vec<u16> {
    wide(OsString::from_iter([name, OsStr::new("="), value]))
}

/// The attribute list that names the only handles a child inherits. It points to them.
struct HandleList<'a> {
    buffer: Vec<usize>,
    handles: PhantomData<&'a [RawHandle]>,
}

impl<'a> HandleList<'a> {
    fn new(handles: &'a [RawHandle]) -> io::Result<Self> {
        for handle in handles {
            // SAFETY: a handle that is not open only fails.
            check(unsafe {
                SetHandleInformation(*handle, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT)
            })?;
        }

        let mut list = Self::empty()?;
        // SAFETY: the list is initialised, and the handles outlive it.
        check(unsafe {
            UpdateProcThreadAttribute(
                list.buffer.as_mut_ptr().cast(),
                0,
                PROC_THREAD_ATTRIBUTE_HANDLE_LIST as usize,
                handles.as_ptr().cast(),
                size_of_val(handles),
                null_mut(),
                null(),
            )
        })?;
        Ok(list)
    }

    /// A list with room for one attribute.
    fn empty() -> io::Result<Self> {
        let mut size = 0;
        // SAFETY: with no list, the call only gives the size.
        unsafe { InitializeProcThreadAttributeList(null_mut(), 1, 0, &raw mut size) };

        let mut buffer = vec![0_usize; size.div_ceil(size_of::<usize>())];
        // SAFETY: the buffer has that size.
        check(unsafe {
            InitializeProcThreadAttributeList(buffer.as_mut_ptr().cast(), 1, 0, &raw mut size)
        })?;

        Ok(Self {
            buffer,
            handles: PhantomData,
        })
    }
}

impl Drop for HandleList<'_> {
    fn drop(&mut self) {
        // SAFETY: the list was initialised.
        unsafe { DeleteProcThreadAttributeList(self.buffer.as_mut_ptr().cast()) };
    }
}
