//! Users and access lists. A SID is handled in its text form, `S-1-5-21-...`.

use std::io;
use std::os::windows::io::{
    AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle, RawHandle,
};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertSecurityDescriptorToStringSecurityDescriptorW, ConvertSidToStringSidW,
    ConvertStringSecurityDescriptorToSecurityDescriptorW, GetNamedSecurityInfoW, GetSecurityInfo,
    SDDL_REVISION_1, SE_FILE_OBJECT, SE_KERNEL_OBJECT, SetNamedSecurityInfoW,
};
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetSecurityDescriptorDacl, GetSecurityDescriptorOwner,
    GetTokenInformation, OWNER_SECURITY_INFORMATION, PROTECTED_DACL_SECURITY_INFORMATION,
    PSECURITY_DESCRIPTOR, PSID, SECURITY_ATTRIBUTES, SetKernelObjectSecurity,
    TOKEN_INFORMATION_CLASS, TOKEN_QUERY, TokenOwner, TokenUser,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

use super::{byte_size, check, check_code, wide};

/// The user that this process runs as.
pub fn own_sid() -> io::Result<&'static str> {
    static SID: OnceLock<String> = OnceLock::new();
    if let Some(sid) = SID.get() {
        return Ok(sid);
    }

    let sid = user_of_process(own_process())?;
    Ok(SID.get_or_init(|| sid))
}

/// The user that a process runs as.
pub fn user_of_process(process: BorrowedHandle<'_>) -> io::Result<String> {
    user_of_token(token_of(process)?.as_handle())
}

/// The user that an access token stands for.
pub fn user_of_token(token: BorrowedHandle<'_>) -> io::Result<String> {
    sid_in_token(token, TokenUser)
}

/// This process.
pub fn own_process() -> BorrowedHandle<'static> {
    // SAFETY: the pseudo-handle is valid for as long as the process lives.
    unsafe { BorrowedHandle::borrow_raw(GetCurrentProcess()) }
}

/// Whether `owner` is this user, or the group that owns what an elevated process makes.
pub(super) fn is_own(owner: &str) -> io::Result<bool> {
    if owner == own_sid()? {
        return Ok(true);
    }

    let token = token_of(own_process())?;
    Ok(owner == sid_in_token(token.as_handle(), TokenOwner)?)
}

/// An owner and an access list.
pub struct Descriptor(PSECURITY_DESCRIPTOR);

// SAFETY: it owns a block of the process's heap, which nothing changes after it is made.
unsafe impl Send for Descriptor {}

impl Descriptor {
    /// Reads the security descriptor definition language.
    pub fn parse(text: &str) -> io::Result<Self> {
        let text = wide(text);

        let mut descriptor = null_mut();
        // SAFETY: the text ends in NUL, and the result goes to a local.
        check(unsafe {
            ConvertStringSecurityDescriptorToSecurityDescriptorW(
                text.as_ptr(),
                SDDL_REVISION_1,
                &raw mut descriptor,
                null_mut(),
            )
        })?;
        Ok(Self(descriptor))
    }

    /// The owner of an open object.
    pub fn of_handle(handle: BorrowedHandle<'_>) -> io::Result<Self> {
        let mut descriptor = null_mut();
        // SAFETY: the handle is open, the parts are optional, and the result goes to a local.
        check_code(unsafe {
            GetSecurityInfo(
                handle.as_raw_handle(),
                SE_KERNEL_OBJECT,
                OWNER_SECURITY_INFORMATION,
                null_mut(),
                null_mut(),
                null_mut(),
                null_mut(),
                &raw mut descriptor,
            )
        })?;
        Ok(Self(descriptor))
    }

    /// The owner's SID.
    pub fn owner(&self) -> io::Result<String> {
        let mut owner = null_mut();
        let mut is_default = 0;
        // SAFETY: the descriptor is valid, and the results go to locals.
        check(unsafe { GetSecurityDescriptorOwner(self.0, &raw mut owner, &raw mut is_default) })?;

        if owner.is_null() {
            return Err(io::Error::other("it has no owner"));
        }
        // SAFETY: the SID points into the descriptor.
        unsafe { sid_text(owner) }
    }

    /// The attributes of a new object whose handle is not inherited. They point into `self`.
    pub fn attributes(&self) -> SECURITY_ATTRIBUTES {
        SECURITY_ATTRIBUTES {
            nLength: byte_size(&SECURITY_ATTRIBUTES::default()),
            lpSecurityDescriptor: self.0,
            bInheritHandle: 0,
        }
    }

    /// Replaces the access list of an open object.
    pub fn apply_to_handle(&self, handle: BorrowedHandle<'_>) -> io::Result<()> {
        // SAFETY: the handle is open, and the descriptor is valid.
        check(unsafe {
            SetKernelObjectSecurity(handle.as_raw_handle(), DACL_SECURITY_INFORMATION, self.0)
        })
    }

    /// Access for this user and the system alone, passed down to files and not inherited.
    pub(super) fn private_files() -> io::Result<Self> {
        Self::parse(&format!(
            "O:{0}D:P(A;OICI;FA;;;{0})(A;OICI;FA;;;SY)",
            own_sid()?
        ))
    }

    /// The owner and access list of a file, whose name ends in NUL.
    pub(super) fn of_file(name: &[u16]) -> io::Result<Self> {
        assert_eq!(name.last(), Some(&0));

        let mut descriptor = null_mut();
        // SAFETY: the name ends in NUL, the parts are optional, and the result goes to a local.
        check_code(unsafe {
            GetNamedSecurityInfoW(
                name.as_ptr(),
                SE_FILE_OBJECT,
                OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION,
                null_mut(),
                null_mut(),
                null_mut(),
                null_mut(),
                &raw mut descriptor,
            )
        })?;
        Ok(Self(descriptor))
    }

    /// Replaces the access list of a file, whose name ends in NUL.
    pub(super) fn apply_to_file(&self, name: &[u16]) -> io::Result<()> {
        assert_eq!(name.last(), Some(&0));

        let mut list = null_mut();
        let mut is_present = 0;
        let mut is_default = 0;
        // SAFETY: the descriptor is valid, and the results go to locals.
        check(unsafe {
            GetSecurityDescriptorDacl(
                self.0,
                &raw mut is_present,
                &raw mut list,
                &raw mut is_default,
            )
        })?;

        // SAFETY: the name ends in NUL, and the list points into the descriptor.
        check_code(unsafe {
            SetNamedSecurityInfoW(
                name.as_ptr(),
                SE_FILE_OBJECT,
                DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION,
                null_mut(),
                null_mut(),
                list,
                null(),
            )
        })
    }

    /// The list's entries as text, without the flags before them.
    pub(super) fn access_list(&self) -> io::Result<String> {
        let mut text = null_mut();
        // SAFETY: the descriptor is valid, and on success the text is ours to free.
        let text = unsafe {
            check(ConvertSecurityDescriptorToStringSecurityDescriptorW(
                self.0,
                SDDL_REVISION_1,
                DACL_SECURITY_INFORMATION,
                &raw mut text,
                null_mut(),
            ))?;
            take_text(text)
        };
        Ok(text.trim_start_matches(|c| c != '(').to_owned())
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // SAFETY: every call that makes one allocates it with `LocalAlloc`.
        unsafe { LocalFree(self.0) };
    }
}

fn token_of(process: BorrowedHandle<'_>) -> io::Result<OwnedHandle> {
    let mut token: RawHandle = null_mut();
    // SAFETY: the process handle is open, and on success the token has no other owner.
    unsafe {
        check(OpenProcessToken(
            process.as_raw_handle(),
            TOKEN_QUERY,
            &raw mut token,
        ))?;
        Ok(OwnedHandle::from_raw_handle(token))
    }
}

/// The user or owner of a token. `TOKEN_USER` and `TOKEN_OWNER` both begin with a pointer to a
/// SID, of at most 68 bytes, that follows them.
fn sid_in_token(token: BorrowedHandle<'_>, class: TOKEN_INFORMATION_CLASS) -> io::Result<String> {
    let mut buffer: [PSID; 32] = [null_mut(); 32];
    let size = byte_size(&buffer);
    let mut length = 0;

    // SAFETY: the buffer has that size and a pointer's alignment, and outlives the SID in it.
    unsafe {
        check(GetTokenInformation(
            token.as_raw_handle(),
            class,
            buffer.as_mut_ptr().cast(),
            size,
            &raw mut length,
        ))?;
        sid_text(buffer[0])
    }
}

/// The text form of `sid`, which must point to a SID.
unsafe fn sid_text(sid: PSID) -> io::Result<String> {
    let mut text = null_mut();
    // SAFETY: the caller vouches for the SID, and on success the text is ours to free.
    unsafe {
        check(ConvertSidToStringSidW(sid, &raw mut text))?;
        Ok(take_text(text))
    }
}

/// Copies and frees `text`, which must end in NUL and come from `LocalAlloc`.
unsafe fn take_text(text: *mut u16) -> String {
    // SAFETY: the caller vouches for the text, and nothing past its NUL is read.
    unsafe {
        let mut length = 0;
        while *text.add(length) != 0 {
            length += 1;
        }

        let copy = String::from_utf16_lossy(std::slice::from_raw_parts(text, length));
        LocalFree(text.cast());
        copy
    }
}
