; A module for an i386-pc GRUB, with the command that HAOS's grub.cfg needs:
;
;     file_env -f FILE VARIABLE
;
; It sets the variable to the file's text, up to the first byte that is not printable.
; GRUB passes three arguments in EAX, EDX and ECX, and the rest on the stack.
; This file may be used under the MIT licence, or under the GPL, version 3 or later.

bits 32

extern grub_register_command_prio, grub_env_set, grub_errno
extern grub_file_open, grub_file_read, grub_file_close
global grub_mod_init:function

LONGEST equ 4095                ; More than Linux takes.

section .module_license progbits alloc
    db "LICENSE=GPLv3+", 0

section .modname
    db "file_env", 0

section .data
name: db "file_env", 0
usage: db "-f FILE VARIABLE", 0
purpose: db "Read a file into a variable.", 0

section .bss
text: resb LONGEST + 1

section .text
grub_mod_init:
    push ebp
    mov ebp, esp
    push 0                      ; Its priority.
    push purpose
    mov eax, name
    mov edx, file_env
    mov ecx, usage
    call grub_register_command_prio
    leave
    ret

; EDX has the number of arguments, and ECX points to them.
file_env:
    push ebx
    push esi
    push edi
    cmp edx, 3
    jne .done
    mov edi, [ecx + 8]
    mov eax, [ecx + 4]
    xor edx, edx                ; A file of no special type.
    call grub_file_open
    test eax, eax
    jz .done

    mov ebx, eax
    mov edx, text
    mov ecx, LONGEST
    call grub_file_read
    mov esi, eax
    mov eax, ebx
    call grub_file_close
    test esi, esi
    js .done

    mov byte [text + esi], 0
    mov ecx, text - 1
.printable:
    inc ecx
    mov al, [ecx]
    sub al, ' '
    cmp al, '~' - ' '
    jbe .printable
    mov byte [ecx], 0
    mov eax, edi
    mov edx, text
    call grub_env_set

.done:
    mov eax, [grub_errno]
    pop edi
    pop esi
    pop ebx
    ret
