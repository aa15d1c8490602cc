/* Rust's standard library takes its random numbers from this library, which Wine 8 lacks.
 *
 * Since every program under test loads it, it also injects a crash: the process ends just before it writes the
 * credential that CRASH_BEFORE_WRITING names. */
#include <windows.h>
#include <ntsecapi.h>
#include <wincred.h>

static WCHAR fatal_name[256];

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *data, SIZE_T length) {
    return RtlGenRandom(data, (ULONG)length);
}

static BOOL WINAPI write_or_crash(CREDENTIALW *credential, DWORD flags) {
    if (!lstrcmpW(credential->TargetName, fatal_name))
        TerminateProcess(GetCurrentProcess(), 9);
    return CredWriteW(credential, flags);
}

static void replace_import(void *original, void *replacement) {
    BYTE *program = (BYTE *)GetModuleHandleW(NULL);
    IMAGE_NT_HEADERS *headers = (void *)(program + ((IMAGE_DOS_HEADER *)program)->e_lfanew);
    DWORD imports = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress, protection;
    for (IMAGE_IMPORT_DESCRIPTOR *library = (void *)(program + imports); library->Name; library++)
        for (void **slot = (void *)(program + library->FirstThunk); *slot; slot++)
            if (*slot == original && VirtualProtect(slot, sizeof *slot, PAGE_READWRITE, &protection))
                *slot = replacement;
}

BOOL WINAPI DllMain(HINSTANCE self, DWORD reason, void *reserved) {
    (void)self, (void)reserved;
    if (reason == DLL_PROCESS_ATTACH && GetEnvironmentVariableW(L"CRASH_BEFORE_WRITING", fatal_name, 256))
        replace_import(GetProcAddress(GetModuleHandleW(L"advapi32"), "CredWriteW"), write_or_crash);
    return TRUE;
}
