; Output on COM1. The line settings are left alone: an emulated port needs none.

COM1            equ 0x3F8
LINE_STATUS     equ 5
READY_TO_SEND   equ 0x20

; Sends the zero-terminated text at DS:SI.
serial_print:
        pusha
.next:  mov     dx, COM1 + LINE_STATUS
.busy:  in      al, dx
        test    al, READY_TO_SEND       ; also set when there is no port
        jz      .busy
        lodsb
        test    al, al
        jz      .done
        mov     dl, COM1 & 0xFF
        out     dx, al
        jmp     .next
.done:  popa
        ret
