; Stands in for Clover's boot1f32: loads the root file BOOT of a FAT32 volume and starts it.

        bits    16
        org     0x7C00

%include "boot-file.inc"

; The volume's parameters, as offsets from BP, which points at this sector.
CLUSTER_SECTORS equ 13
RESERVED        equ 14
FAT_COUNT       equ 16
HIDDEN          equ 28
FAT_SECTORS     equ 36
ROOT_CLUSTER    equ 44

ENTRY_FLAGS     equ 11
ENTRY_HIGH      equ 20
ENTRY_LOW       equ 26
ENTRY_SIZE      equ 28
NOT_A_FILE      equ 0x18                ; a directory, a label or part of a long name

MAX_DIRECTORY_SECTORS equ 4096          ; FAT's own limit; it ends a looping chain
BUFFER          equ 0x1000
drive           equ $$ + 64

        jmp     short start
        nop
        times   0x5A - ($ - $$) db 0
name:   db      'BOOT       '

start:  xor     cx, cx
        mov     bp, $$
        mov     ss, cx
        mov     sp, bp
        mov     ds, cx
        mov     es, cx
        cld
        mov     [drive], dl
        mov     si, greeting
        call    serial_print

        mov     esi, [bp + ROOT_CLUSTER]
        mov     dx, MAX_DIRECTORY_SECTORS
.sector:
        mov     bx, BUFFER
        call    read_chain
.entry: cmp     [bx], ch                ; CH stays 0, which ends a directory
        je      fail
        pusha
        mov     si, name
        mov     di, bx
        mov     cl, 11
        repe cmpsb
        popa
        jne     .skip
        test    byte [bx + ENTRY_FLAGS], NOT_A_FILE
        jz      load
.skip:  add     bx, 32
        cmp     bh, (BUFFER + 512) >> 8
        jb      .entry
        dec     dx
        jnz     .sector

fail:   mov     si, failure
        call    serial_print
.halt:  hlt
        jmp     .halt

; Loads the file whose directory entry is at BX.
load:   mov     edx, [bx + ENTRY_SIZE]
        dec     edx
        cmp     edx, BOOT_MAX_SIZE
        jae     fail
        shr     edx, 9
        push    word [bx + ENTRY_HIGH]
        push    word [bx + ENTRY_LOW]
        pop     esi
        xor     cx, cx
        mov     ax, BOOT_SEGMENT
        mov     bx, BOOT_OFFSET
.sector:
        mov     es, ax
        call    read_chain
        mov     ax, es
        add     ax, 512 / 16
        dec     dx
        jns     .sector
        jmp     BOOT_SEGMENT:BOOT_OFFSET

; Reads the next sector of a cluster chain to ES:BX, and overwrites EAX.
; CX sectors are left in this cluster, from sector EDI on. ESI is the cluster after it.
read_chain:
        jcxz    .cluster
.read:  mov     eax, edi
        inc     edi
        dec     cx
        jmp     read_sector
.cluster:
        push    dx
        lea     edi, [esi - 2]
        cmp     edi, 0x0FFFFFF7 - 2     ; free, bad, or the chain's end
        jae     fail
        movzx   ecx, byte [bp + CLUSTER_SECTORS]
        imul    edi, ecx
        movzx   eax, byte [bp + FAT_COUNT]
        mul     dword [bp + FAT_SECTORS]
        add     edi, eax
        mov     dx, [bp + RESERVED]     ; MUL left the rest of EDX zero
        add     edx, [bp + HIDDEN]
        add     edi, edx

        mov     eax, esi                ; a FAT sector holds 128 links
        shr     eax, 7
        add     eax, edx
        call    read_sector
        and     si, 127
        shl     si, 2
        mov     esi, [es:bx + si]
        and     esi, 0x0FFFFFFF
        pop     dx
        jmp     .read

%include "disk.inc"
%include "serial.inc"

greeting:
        db      `test-loader: vbr\r\n`, 0
failure:
        db      `test-loader: error in vbr\r\n`, 0

        times   510 - ($ - $$) db 0
        dw      0xAA55
