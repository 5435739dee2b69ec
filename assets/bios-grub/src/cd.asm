; The first block of a CD's boot image. Many BIOSes load no more than one block, so this
; loads the /boot that follows it, to the place where Clover's boot sector would.

bits 16
org 0x7C00

BLOCK equ 2048
BUFFER equ 0x1000               ; Segments: one that no read crosses 64 KiB in,
LOADED equ 0x2020               ; and where /boot belongs.
TRIES equ 4                     ; A drive may have to spin up.

    cli
    cld
    xor ax, ax
    mov ss, ax
    mov sp, 0x7C00
    mov ds, ax
    sti
    jmp 0:start

start:
    mov eax, [first_block]
    mov [packet.block], eax
    mov ebp, [length]
    mov bx, LOADED
.block:
    mov cx, TRIES
.try:
    pushad
    mov si, packet
    mov word [packet.count], 1
    mov ah, 0x42
    int 0x13
    popad
    jnc .read
    loop .try
    jmp fail
.read:
    push BUFFER
    pop ds
    mov es, bx
    xor si, si
    xor di, di
    mov cx, BLOCK / 2
    rep movsw
    mov ds, cx
    add bx, BLOCK / 16
    inc dword [packet.block]
    sub ebp, BLOCK
    jg .block
    jmp 0x2000:0x200

fail:
    mov si, failure
.letter:
    lodsb
    test al, al
    jz .halt
    mov ah, 0x0E
    mov bx, 7
    int 0x10
    jmp .letter
.halt:
    hlt
    jmp .halt

failure:
    db `\r\nThe CD cannot be read.\r\n`, 0

    align 4, db 0
packet:
    dw 16
.count:
    dw 0
    dw 0, BUFFER
.block:
    dq 0

    ; haos-clover fills these in. Clover's cdboot has its length in the same place.
    times BLOCK - 8 - ($ - $$) db 0
first_block:
    dd 0
length:
    dd 0
