; A UEFI driver for boot media. It runs before Clover connects its drivers, and
; decides whether the NVMe driver gets the NVMe controllers.
;
; If HAOS's volume is visible already, the NVMe driver must stay off: it would
; reset the controller under the BIOS, and Clover would start from a dead volume.
; So this claims the controllers.
;
; If not, the NVMe driver must start. But boot7 hangs all of the BIOS's disks on
; the first storage controller that it finds and claims that one, which with an
; adapter card is usually the NVMe controller. So this drops such claims. The
; BIOS's disks keep working, since they never used that controller.

bits 64
default rel

ALIGNMENT       equ 0x200

BOOT_SERVICES   equ 0x60                ; in the system table
HANDLE_PROTOCOL equ 0x98                ; in the boot services
OPEN_PROTOCOL   equ 0x118
CLOSE_PROTOCOL  equ 0x120
OPEN_PROTOCOL_INFORMATION equ 0x128
LOCATE_HANDLE_BUFFER equ 0x138
PCI_READ        equ 0x30                ; in the PCI I/O protocol
OPEN_VOLUME     equ 0x08                ; in the file system protocol
FILE_OPEN       equ 0x08                ; in the file protocol
FILE_CLOSE      equ 0x10

READ_MODE       equ 1
BY_PROTOCOL     equ 2
BY_DRIVER       equ 0x10
WIDTH_32        equ 2
CLASS_REGISTER  equ 8
NVME_CLASS      equ 0x010802
OPENER_SIZE     equ 24                  ; agent, controller, attributes, count

; Stack slots, after the 32 bytes that every call may use.
FIFTH_ARGUMENT  equ 32
SIXTH_ARGUMENT  equ 40
RESULT          equ 48
COUNT           equ 56

; Every routine saves the same registers, and keeps the stack aligned to 16.
%macro begin 0
        push r12
        push r13
        push r14
        push r15
        push rbx
        push rsi
        push rdi
        sub rsp, 64
%endmacro

image:
        db "MZ"
        times 0x3C - ($ - image) db 0
        dd pe - image
pe:     db "PE", 0, 0
        dw 0x8664, 1                    ; x86-64, one section
        dd 0, 0, 0
        dw section_table - optional, 0x0022
optional:
        dw 0x20B, 0                     ; PE32+
        dd image_end - code, 0, 0
        dd main - image, code - image
        dq 0
        dd ALIGNMENT, ALIGNMENT
        times 16 db 0
        dd image_end - image, code - image, 0
        dw 11, 0                        ; a driver, so that its claims last
        times 36 db 0
        dd 6                            ; data directories, all empty
        times 6 dq 0
section_table:
        db ".text", 0, 0, 0
        times 2 dd image_end - code, code - image
        dd 0, 0, 0, 0x60000020          ; readable code
        align ALIGNMENT, db 0

code:
; Throughout: rbx is the boot services, r12 the handle at hand, r14 this image,
; and r15 what is to be done with each NVMe controller.
main:
        begin
        mov rbx, [rdx + BOOT_SERVICES]
        mov r14, rcx
        lea rdx, [file_system]
        lea r13, [holds_haos]
        call until_found
        lea r15, [claim]
        lea rdx, [release]
        test rax, rax
        cmovnz r15, rdx
        lea rdx, [pci_io]
        lea r13, [visit_device]
        call until_found
        xor eax, eax
return:
        add rsp, 64
        pop rdi
        pop rsi
        pop rbx
        pop r15
        pop r14
        pop r13
        pop r12
        ret
not_found:
        mov eax, 1
        jmp return

; Calls r13 for each handle with the protocol at rdx, with that protocol's
; interface in rcx, until it returns 0. Returns 0 if it did.
until_found:
        begin
        mov [rsp + SIXTH_ARGUMENT], rdx
        mov ecx, BY_PROTOCOL
        xor r8d, r8d
        lea r9, [rsp + COUNT]
        lea rax, [rsp + RESULT]
        mov [rsp + FIFTH_ARGUMENT], rax
        call [rbx + LOCATE_HANDLE_BUFFER]
        test rax, rax
        jnz not_found
        mov rsi, [rsp + RESULT]
        mov rdi, [rsp + COUNT]
.next:
        sub rdi, 1
        jb not_found
        mov r12, [rsi + rdi * 8]
        mov rcx, r12
        mov rdx, [rsp + SIXTH_ARGUMENT]
        lea r8, [rsp + RESULT]
        call [rbx + HANDLE_PROTOCOL]
        test rax, rax
        jnz .next
        mov rcx, [rsp + RESULT]
        call r13
        test rax, rax
        jnz .next
        jmp return

holds_haos:
        begin
        lea rdx, [rsp + RESULT]
        call [rcx + OPEN_VOLUME]
        test rax, rax
        jnz not_found
        mov rsi, [rsp + RESULT]
        mov rcx, rsi
        lea rdx, [rsp + RESULT]
        lea r8, [grubenv]
        mov r9d, READ_MODE
        mov qword [rsp + FIFTH_ARGUMENT], 0
        call [rcx + FILE_OPEN]
        mov rdi, rax
        test rax, rax
        jnz .close_root
        mov rcx, [rsp + RESULT]
        call [rcx + FILE_CLOSE]
.close_root:
        mov rcx, rsi
        call [rcx + FILE_CLOSE]
        mov rax, rdi
        jmp return

visit_device:
        begin
        mov edx, WIDTH_32
        mov r8d, CLASS_REGISTER
        mov r9d, 1
        lea rax, [rsp + RESULT]
        mov [rsp + FIFTH_ARGUMENT], rax
        call [rcx + PCI_READ]
        test rax, rax
        jnz not_found
        mov eax, [rsp + RESULT]
        shr eax, 8
        cmp eax, NVME_CLASS
        jne not_found
        ; A second stage with an NVMe driver of its own is left to work.
        mov rcx, r12
        lea rdx, [nvme_pass_thru]
        lea r8, [rsp + RESULT]
        call [rbx + HANDLE_PROTOCOL]
        test rax, rax
        jz not_found
        lea r13, [pci_io]
        call r15
        lea r13, [device_path]
        call r15
        jmp not_found

; Opens the protocol at r13 as its driver. That fails harmlessly if boot7 has.
claim:
        begin
        mov rcx, r12
        mov rdx, r13
        lea r8, [rsp + RESULT]
        mov r9, r14
        mov [rsp + FIFTH_ARGUMENT], r12
        mov qword [rsp + SIXTH_ARGUMENT], BY_DRIVER
        call [rbx + OPEN_PROTOCOL]
        jmp return

; Closes the protocol at r13 for every driver that has it open.
release:
        begin
        mov rcx, r12
        mov rdx, r13
        lea r8, [rsp + RESULT]
        lea r9, [rsp + COUNT]
        call [rbx + OPEN_PROTOCOL_INFORMATION]
        test rax, rax
        jnz return
        mov rsi, [rsp + RESULT]
        imul rdi, [rsp + COUNT], OPENER_SIZE
.next:
        sub rdi, OPENER_SIZE
        jb return
        test byte [rsi + rdi + 16], BY_DRIVER
        jz .next
        mov rcx, r12
        mov rdx, r13
        mov r8, [rsi + rdi]
        mov r9, [rsi + rdi + 8]
        call [rbx + CLOSE_PROTOCOL]
        jmp .next

%macro guid 11
        dd %1
        dw %2, %3
        db %4, %5, %6, %7, %8, %9, %10, %11
%endmacro

        align 8, db 0
pci_io:         guid 0x4CF5B200, 0x68B8, 0x4CA5, 0x9E, 0xEC, 0xB2, 0x3E, 0x3F, 0x50, 0x02, 0x9A
device_path:    guid 0x09576E91, 0x6D3F, 0x11D2, 0x8E, 0x39, 0x00, 0xA0, 0xC9, 0x69, 0x72, 0x3B
nvme_pass_thru: guid 0x52C78312, 0x8EDC, 0x4233, 0x98, 0xF2, 0x1A, 0x1A, 0xA5, 0xE3, 0x88, 0xA5
file_system:    guid 0x964E5B22, 0x6459, 0x11D2, 0x8E, 0x39, 0x00, 0xA0, 0xC9, 0x69, 0x72, 0x3B
grubenv:        dw __utf16__('\EFI\BOOT\grubenv'), 0
        align ALIGNMENT, db 0
image_end:
