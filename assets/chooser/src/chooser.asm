; The /boot of an installer stick. It picks the second stage, notes that and the BIOS's drives
; in the stick's sector 1, and has Clover's boot sector load that stage by its name.
; The installer marks the note once it runs, so an unmarked one means a start that failed.

bits 16
org 0x8000

LOADED equ 0x2020               ; The segment that the boot sector loads this to.
MBR equ 0x0600
FIRST_ENTRY equ MBR + 446
BOOT_SECTOR equ 0x7C00
NAME_DIGIT equ BOOT_SECTOR + 0x5E   ; Behind the "BOOT" of the name that it looks for.
ITS_DRIVE equ BOOT_SECTOR + 0x40    ; Where it keeps the BIOS's number for the stick.
SPARE equ 0x1200
BIOS_DISKS equ 0x475
KEYS_HEAD equ 0x41A
KEYS_TAIL equ 0x41C
TICKS equ 0x46C
READING_TIME equ 55             ; 3 s.
READ equ 0x42
WRITE equ 0x43

; The note. src/installer/note.rs reads it.
NOTE equ 0x1000
MARK equ NOTE                   ; 8 bytes.
WAY equ NOTE + 12               ; The digit of the last start's second stage.
REACHED equ NOTE + 13
ASKING equ NOTE + 14            ; Set while the BIOS is asked for its drives.
DRIVE_COUNT equ NOTE + 15
BIOS_DATE equ NOTE + 16         ; 8 bytes, which tell one PC from most others.
DRIVES equ NOTE + 64            ; The size of each in sectors, 8 bytes.
MAX_DRIVES equ 16

    jmp short start
    ; haos-clover fills these in.
first:
    db 0
second:
    db 0                        ; Stays 0 if there is no other way.
    db "haos-clover's chooser"

start:
    cli
    cld
    xor ax, ax
    mov ss, ax
    mov sp, BOOT_SECTOR
    mov es, ax
    push LOADED
    pop ds
    xor si, si
    mov di, $$
    mov cx, end - $$
    rep movsb
    mov ds, ax
    sti
    jmp 0:moved

moved:
    mov al, [ITS_DRIVE]
    mov [drive], al
    mov eax, 1
    mov bx, NOTE
    mov cl, READ
    call transfer
    jc unnoted
    mov si, mark
    mov di, MARK
    mov cx, 8
    repe cmpsb
    jne unnoted

    call choose
    mov [WAY], al
    mov byte [REACHED], 0
    mov byte [DRIVE_COUNT], 0
    ; If asking has ever hung this BIOS, it is left out until the installer has run.
    mov al, 1
    xchg al, [ASKING]
    push ax
    call save
    pop ax
    jc unnoted
    cmp byte [second], 0
    je .instructed
    mov si, instruction
    call print
.instructed:
    test al, al
    jnz .noted
    call note_the_drives
    mov byte [ASKING], 0
    call save
.noted:
    call pause_to_read
    mov al, [WAY]
    jmp launch

; A start that cannot be noted has no next try, so it takes the way that works on more PCs.
unnoted:
    mov al, [second]
    test al, al
    jnz launch
    mov al, [first]

; Starts the second stage whose digit is in AL.
launch:
    push ax
    xor eax, eax
    mov bx, MBR
    mov cl, READ
    call transfer
    jc fail
    mov eax, [FIRST_ENTRY + 8]
    mov bx, BOOT_SECTOR
    call transfer
    jc fail
    pop ax
    mov [NAME_DIGIT], al
    ; A key that was meant for the BIOS must not reach Clover.
    cli
    mov ax, [KEYS_TAIL]
    mov [KEYS_HEAD], ax
    sti
    mov si, FIRST_ENTRY
    mov dl, [drive]
    jmp bx

fail:
    mov si, failure
    call print
.halt:
    hlt
    jmp .halt

; Returns the way for this start in AL.
choose:
    push 0xF000
    pop fs
    mov eax, [fs:0xFFF5]
    mov edx, [fs:0xFFF9]
    mov ebx, eax
    mov ecx, edx
    xchg ebx, [BIOS_DATE]
    xchg ecx, [BIOS_DATE + 4]
    xor ebx, eax
    xor ecx, edx
    mov al, [first]
    mov ah, [second]
    or ebx, ecx
    jnz .chosen                 ; Another PC, or the stick's first.
    test ah, ah
    jz .chosen
    cmp [WAY], ah
    jne .last_in_al
    xchg al, ah
.last_in_al:
    cmp byte [REACHED], 0
    jne .chosen
    mov al, ah
.chosen:
    ret

; Writes the note, and sets the carry unless the stick then has it.
save:
    mov eax, 1
    mov bx, NOTE
    mov cl, WRITE
    call transfer
    jc .done
    mov bx, SPARE
    mov cl, READ
    call transfer
    jc .done
    mov si, NOTE
    mov di, bx
    mov cx, 512
    repe cmpsb
    je .done
    stc
.done:
    ret

; Clover clears the screen, so the line gets time to be read.
pause_to_read:
    cmp byte [second], 0
    je .done
    mov bx, [TICKS]
    mov ecx, 1 << 26            ; The end, if the BIOS's clock stands still.
.wait:
    in al, 0x61
    mov ax, [TICKS]
    sub ax, bx
    cmp ax, READING_TIME
    jae .done
    dec ecx
    jnz .wait
.done:
    ret

note_the_drives:
    mov di, DRIVES
    xor bx, bx
.drive:
    cmp bl, [BIOS_DISKS]
    jae .done
    cmp bl, MAX_DRIVES
    jae .done
    mov si, SPARE
    mov dword [si], 26          ; The shortest form of the answer.
    and dword [si + 16], 0
    and dword [si + 20], 0
    pushad
    push es
    lea dx, [bx + 0x80]
    mov ah, 0x48
    int 0x13
    pop es
    popad
    inc bx
    jc .drive
    add si, 16
    movsd
    movsd
    inc byte [DRIVE_COUNT]
    jmp .drive
.done:
    ret

; Has the BIOS's function CL move the stick's sector EAX to or from BX. Sets the carry on failure.
transfer:
    pushad
    push es
    push dword 0                ; The disk address packet, last field first.
    push eax
    push ds
    push bx
    push 1
    push 16
    mov si, sp
    mov dl, [drive]
    mov ah, cl
    mov al, 0
    int 0x13
    mov si, sp
    lea sp, [si + 16]
    pop es
    popad
    ret

print:
    pusha
.letter:
    lodsb
    test al, al
    jz .done
    push si
    mov ah, 0x0E
    mov bx, 7
    int 0x10
    pop si
    jmp .letter
.done:
    popa
    ret

mark:
    db "HC-START"
instruction:
    db `\r\n\r\nStarting the Home Assistant installer. This can take two minutes.\r\n`
    db `If the screen stops, switch the PC off and on.\r\n`, 0
failure:
    db `\r\nThe stick cannot be read. Try another USB port.\r\n`, 0
drive:
    db 0
end:
