; Stands in for Clover's boot0af: starts the active partition, or else the GPT's ESP.

        bits    16
        org     0x600

BOOT_SECTOR     equ 0x7C00
BUFFER          equ 0x1000
TABLE           equ $$ + 446
drive           equ 0x800

ENTRY_TYPE      equ 4
ENTRY_START     equ 8
PROTECTIVE      equ 0xEE

GPT_ARRAY       equ 72
GPT_COUNT       equ 80
GPT_ENTRY_SIZE  equ 128
GPT_ENTRY_START equ 32

        cli
        xor     ax, ax
        mov     ss, ax
        mov     sp, BOOT_SECTOR
        mov     ds, ax
        mov     es, ax
        sti
        cld
        mov     si, sp                  ; make room for the next boot sector
        mov     di, $$
        mov     cx, 256
        rep movsw
        jmp     0:moved

moved:  mov     [drive], dl
        mov     si, greeting
        call    serial_print

        xor     bp, bp                  ; the protective entry, once seen
        mov     si, TABLE
        mov     cx, 4
.entry: mov     al, [si + ENTRY_TYPE]
        cmp     al, PROTECTIVE
        jne     .plain
        mov     bp, si
        jmp     .skip
.plain: test    al, al
        jz      .skip
        cmp     byte [si], 0x80
        je      start_partition
.skip:  add     si, 16
        loop    .entry
        test    bp, bp
        jz      fail

find_esp:
        mov     bx, BUFFER
        mov     eax, 1
        call    read_sector
        cmp     dword [bx], 'EFI '
        jne     fail
        mov     eax, [bx + GPT_ARRAY]
        mov     dx, [bx + GPT_COUNT]
.sector:
        call    read_sector
        inc     eax
.entry: sub     dx, 1
        jc      fail
        mov     si, bx
        mov     di, esp_type
        mov     cx, 16
        repe cmpsb
        je      .found
        add     bx, GPT_ENTRY_SIZE
        cmp     bx, BUFFER + 512
        jb      .entry
        mov     bx, BUFFER
        jmp     .sector
.found: mov     eax, [bx + GPT_ENTRY_START]
        mov     si, bp                  ; a boot sector expects an MBR entry for its partition
        mov     [si + ENTRY_START], eax

; Starts the partition whose MBR entry is at SI.
start_partition:
        mov     eax, [si + ENTRY_START]
        mov     bx, BOOT_SECTOR
        call    read_sector
        cmp     word [bx + 510], 0xAA55
        jne     fail
        mov     dl, [drive]
        jmp     bx

fail:   mov     si, failure
        call    serial_print
.halt:  hlt
        jmp     .halt

%include "disk.inc"
%include "serial.inc"

esp_type:
        dd      0xC12A7328
        dw      0xF81F, 0x11D2
        db      0xBA, 0x4B, 0x00, 0xA0, 0xC9, 0x3E, 0xC9, 0x3B
greeting:
        db      `test-loader: mbr\r\n`, 0
failure:
        db      `test-loader: error in mbr\r\n`, 0

        times   440 - ($ - $$) db 0     ; only this much is installed
        times   70 db 0
        dw      0xAA55
