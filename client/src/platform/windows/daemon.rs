//! Spawning a daemon that holds on to nothing of its caller's.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle, HandleOrNull, OwnedHandle, RawHandle};
use std::os::windows::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::ptr::{null, null_mut};

use authd_proto::platform::{check, wide};
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation, WAIT_TIMEOUT};
use windows_sys::Win32::System::Threading::{
    CREATE_BREAKAWAY_FROM_JOB, CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW,
    CREATE_UNICODE_ENVIRONMENT, CreateProcessW, DeleteProcThreadAttributeList,
    EXTENDED_STARTUPINFO_PRESENT, GetExitCodeProcess, InitializeProcThreadAttributeList,
    OpenProcess, PROC_THREAD_ATTRIBUTE_HANDLE_LIST, PROCESS_INFORMATION, PROCESS_SYNCHRONIZE,
    STARTF_USESTDHANDLES, STARTUPINFOEXW, UpdateProcThreadAttribute, WaitForSingleObject,
};

/// With no console at all, each hook that the daemon ran would open a window of its own.
const FLAGS: u32 = CREATE_NO_WINDOW
    | CREATE_NEW_PROCESS_GROUP
    | CREATE_UNICODE_ENVIRONMENT
    | EXTENDED_STARTUPINFO_PRESENT;

pub struct Detached(OwnedHandle);

impl Detached {
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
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
pub fn spawn_detached(command: Command, log: File) -> io::Result<Detached> {
    let null_device = OpenOptions::new().read(true).write(true).open(r"\\.\NUL")?;
    let handles = [null_device.as_raw_handle(), log.as_raw_handle()];
    let mut inherited = HandleList::new(&handles)?;
    let mut startup = STARTUPINFOEXW {
        lpAttributeList: inherited.0.as_mut_ptr().cast(),
        ..Default::default()
    };
    let info = &mut startup.StartupInfo;
    (info.cb, info.dwFlags) = (size_of::<STARTUPINFOEXW>() as u32, STARTF_USESTDHANDLES);
    (info.hStdInput, info.hStdOutput, info.hStdError) = (handles[0], handles[0], handles[1]);

    let program = Path::new(command.get_program());
    // A process's working directory cannot be removed.
    let root = wide(program.ancestors().last().unwrap_or(program));
    let (name, environment) = (wide(program), environment_block(&command));
    let create = |flags: u32| {
        let quote = OsStr::new("\"");
        let mut line = wide(OsString::from_iter([quote, program.as_os_str(), quote]));
        let mut process = PROCESS_INFORMATION::default();
        // SAFETY: each string ends in NUL, everything pointed to is alive, and the new handles have no other owner.
        unsafe {
            check(CreateProcessW(
                name.as_ptr(),
                line.as_mut_ptr(),
                null(),
                null(),
                1,
                flags,
                environment.as_ptr().cast(),
                root.as_ptr(),
                (&raw const startup).cast(),
                &raw mut process,
            ))?;
            drop(OwnedHandle::from_raw_handle(process.hThread));
            Ok(Detached(OwnedHandle::from_raw_handle(process.hProcess)))
        }
    };
    // A job, such as an SSH session's, ends its processes with it. Not every job lets one leave.
    create(FLAGS | CREATE_BREAKAWAY_FROM_JOB).or_else(|_: io::Error| create(FLAGS))
}

/// Opens a file in the daemon's directory, whose private access list it inherits, for appending.
pub fn open_private_append(path: &Path) -> io::Result<File> {
    // A handle that can only append cannot take a lock.
    OpenOptions::new()
        .read(true)
        .append(true)
        .create(true)
        .open(path)
}

/// Whether a process of this user has that id.
pub fn is_process_alive(pid: u32) -> bool {
    // SAFETY: the result is null, or a handle with no other owner.
    let process =
        unsafe { HandleOrNull::from_raw_handle(OpenProcess(PROCESS_SYNCHRONIZE, 0, pid)) };
    OwnedHandle::try_from(process).is_ok_and(|process| is_running(&process))
}

fn is_running(process: &OwnedHandle) -> bool {
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(process.as_raw_handle(), 0) == WAIT_TIMEOUT }
}

/// Our variables with the command's changes, sorted and without regard to the case of names.
fn environment_block(command: &Command) -> Vec<u16> {
    let ours = std::env::vars_os().map(|(name, value)| (name, Some(value)));
    let changes = command
        .get_envs()
        .map(|(name, value)| (name.to_owned(), value.map(OsStr::to_owned)));
    let variables: BTreeMap<OsString, Option<OsString>> = (ours.chain(changes))
        .map(|(name, value)| {
            (
                name.to_ascii_uppercase(),
                value.map(|value| OsString::from_iter([name, "=".into(), value])),
            )
        })
        .collect();
    variables
        .into_values()
        .flatten()
        .flat_map(wide)
        .chain([0, 0])
        .collect()
}

/// The attribute list that names the only handles a child inherits. It points to them.
struct HandleList<'a>(Vec<usize>, std::marker::PhantomData<&'a [RawHandle]>);

impl<'a> HandleList<'a> {
    fn new(handles: &'a [RawHandle]) -> io::Result<Self> {
        let mut size = 0;
        // SAFETY: the first call only gives the size, the buffer has it, and the handles outlive the list.
        unsafe {
            for handle in handles {
                check(SetHandleInformation(
                    *handle,
                    HANDLE_FLAG_INHERIT,
                    HANDLE_FLAG_INHERIT,
                ))?;
            }
            InitializeProcThreadAttributeList(null_mut(), 1, 0, &raw mut size);
            let mut buffer = vec![0_usize; size.div_ceil(size_of::<usize>())];
            check(InitializeProcThreadAttributeList(
                buffer.as_mut_ptr().cast(),
                1,
                0,
                &raw mut size,
            ))?;
            let mut list = Self(buffer, std::marker::PhantomData);
            check(UpdateProcThreadAttribute(
                list.0.as_mut_ptr().cast(),
                0,
                PROC_THREAD_ATTRIBUTE_HANDLE_LIST as usize,
                handles.as_ptr().cast(),
                size_of_val(handles),
                null_mut(),
                null(),
            ))?;
            Ok(list)
        }
    }
}

impl Drop for HandleList<'_> {
    fn drop(&mut self) {
        // SAFETY: the list was initialised.
        unsafe { DeleteProcThreadAttributeList(self.0.as_mut_ptr().cast()) };
    }
}
