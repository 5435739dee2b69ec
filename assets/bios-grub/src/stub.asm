; The first sector of a /boot that holds GRUB. Clover's boot sector loads that file to
; 2000:0200 and jumps there, with the BIOS's drive in DL. GRUB must run at 0000:8200.

bits 16
org 0x7C00

LOADED equ 0x2020               ; Segments: of this sector,
CORE equ 0x0820                 ; and of where the next one belongs.
SECTORS equ 958                 ; As many as the boot sector can have loaded after this one.

start:
    cli
    cld
    xor ax, ax
    mov ss, ax
    mov sp, 0x2000
    ; The core will cover this place, so the stub moves first.
    mov es, ax
    mov bx, LOADED
    mov ds, bx
    xor si, si
    mov di, start
    mov cx, 256
    rep movsw
    jmp 0:moved

moved:
    mov ax, CORE
    mov bp, SECTORS
.sector:
    add bx, 512 / 16
    mov ds, bx
    mov es, ax
    xor si, si
    xor di, di
    mov cx, 256
    rep movsw
    add ax, 512 / 16
    dec bp
    jnz .sector

    xor ax, ax
    mov ds, ax
    mov es, ax
    mov dh, 0xFF                ; No partition: GRUB's prefix names it.
    sti
    jmp 0:CORE * 16

    ; Clover's second stages have their digit here, and so are told apart.
    times 0xA9 - ($ - $$) db 0
    db "8: haos-clover's stub for GRUB"
    times 512 - 32 - ($ - $$) db 0
    times 32 db 0               ; For the SHA-256 of the whole file.
