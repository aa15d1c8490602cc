/* What the tests need to see or do from inside Windows. The commands are at the bottom. */
#include <windows.h>
#include <aclapi.h>
#include <sddl.h>
#include <stdio.h>
#include <wincred.h>

#define MUST(call) do { if (!(call)) { fprintf(stderr, "%s: error %lu\n", #call, GetLastError()); exit(1); } } while (0)

static void say_ready_and_wait(void) {
    puts("ready");
    fflush(stdout);
    getchar();
}

/* The name, size and persistence of each credential. */
static void credentials(void) {
    DWORD count = 0;
    CREDENTIALA **all;
    MUST(CredEnumerateA(NULL, 0, &count, &all) || GetLastError() == ERROR_NOT_FOUND);
    for (DWORD i = 0; i < count; i++)
        printf("%s %lu %lu\n", all[i]->TargetName, all[i]->CredentialBlobSize, all[i]->Persist);
}

static void end_process(DWORD pid) {
    HANDLE process = OpenProcess(PROCESS_TERMINATE | SYNCHRONIZE, FALSE, pid);
    MUST(process && TerminateProcess(process, 9));
    WaitForSingleObject(process, INFINITE);
}

/* Connects and lends no identity. */
static HANDLE open_pipe(const char *name) {
    DWORD flags = SECURITY_SQOS_PRESENT | SECURITY_ANONYMOUS;
    MUST(WaitNamedPipeA(name, 60000));
    HANDLE pipe = CreateFileA(name, GENERIC_READ | GENERIC_WRITE, 0, NULL, OPEN_EXISTING, flags, NULL);
    MUST(pipe != INVALID_HANDLE_VALUE);
    return pipe;
}

/* A pipe's owner and access list. */
static void pipe_security(const char *name) {
    SECURITY_INFORMATION parts = OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION;
    PSECURITY_DESCRIPTOR descriptor;
    char *text;
    MUST(!GetSecurityInfo(open_pipe(name), SE_KERNEL_OBJECT, parts, NULL, NULL, NULL, NULL, &descriptor));
    MUST(ConvertSecurityDescriptorToStringSecurityDescriptorA(descriptor, SDDL_REVISION_1, parts, &text, NULL));
    puts(text);
}

/* Serves a pipe with a given owner and list, and counts the bytes that its first client sends. */
static void serve_pipe(const char *name, const char *security) {
    SECURITY_ATTRIBUTES attributes = {sizeof attributes, NULL, FALSE};
    char buffer[4096];
    DWORD length = 0;
    MUST(ConvertStringSecurityDescriptorToSecurityDescriptorA(security, SDDL_REVISION_1, &attributes.lpSecurityDescriptor, NULL));
    HANDLE pipe = CreateNamedPipeA(name, PIPE_ACCESS_DUPLEX, 0, PIPE_UNLIMITED_INSTANCES, 4096, 4096, 0, &attributes);
    MUST(pipe != INVALID_HANDLE_VALUE);
    puts("ready");
    fflush(stdout);
    ConnectNamedPipe(pipe, NULL);
    ReadFile(pipe, buffer, sizeof buffer, &length, NULL);
    printf("received %lu\n", length);
}

/* Runs a command as `$(...)` does, reading to the end of a pipe that it inherits twice. */
static void capture(char *command) {
    SECURITY_ATTRIBUTES inherited = {sizeof inherited, NULL, TRUE};
    STARTUPINFOA startup = {.cb = sizeof startup, .dwFlags = STARTF_USESTDHANDLES};
    PROCESS_INFORMATION child;
    HANDLE reader, stray, self = GetCurrentProcess();
    char buffer[4096];
    DWORD length;
    MUST(CreatePipe(&reader, &startup.hStdOutput, &inherited, 0));
    MUST(DuplicateHandle(self, startup.hStdOutput, self, &stray, 0, TRUE, DUPLICATE_SAME_ACCESS));
    startup.hStdError = GetStdHandle(STD_ERROR_HANDLE);
    MUST(CreateProcessA(NULL, command, NULL, NULL, TRUE, 0, NULL, NULL, &startup, &child));
    CloseHandle(startup.hStdOutput);
    CloseHandle(stray);
    while (ReadFile(reader, buffer, sizeof buffer, &length, NULL))
        fwrite(buffer, 1, length, stdout);
}

int main(int count, char **words) {
#define IS(verb, arguments) (count == 2 + (arguments) && !strcmp(words[1], verb))
    if (IS("credentials", 0)) credentials();
    else if (IS("kill", 1)) end_process(atol(words[2]));
    else if (IS("can-read-memory", 1)) puts(OpenProcess(PROCESS_VM_READ, FALSE, atol(words[2])) ? "yes" : "no");
    else if (IS("pipe-security", 1)) pipe_security(words[2]);
    else if (IS("hold-pipe", 1)) open_pipe(words[2]), say_ready_and_wait();
    else if (IS("serve-pipe", 2)) serve_pipe(words[2], words[3]);
    else if (IS("hold-file", 1)) { MUST(fopen(words[2], "r")); say_ready_and_wait(); }
    else if (IS("record", 2)) fputs(words[3], fopen(words[2], "w"));
    else if (IS("capture", 1)) capture(words[2]);
    else if (IS("exit", 1)) return atoi(words[2]);
    else return 2;
    return 0;
}
