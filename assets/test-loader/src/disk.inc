; Disk reads through the BIOS. The including file defines `drive` and `fail`.

; Reads sector EAX to ES:BX.
read_sector:
        pushad
        push    dword 0                 ; the disk address packet, last field first
        push    eax
        push    es
        push    bx
        push    1
        push    16
        mov     si, sp
        mov     dl, [drive]
        mov     ah, 0x42
        int     0x13
        jc      fail
        add     sp, 16
        popad
        ret
