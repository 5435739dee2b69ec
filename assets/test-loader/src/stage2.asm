; Stands in for Clover's boot7: checks that the whole file BOOT arrived, says so, and halts.
;
; BOOT is this code, then filler up to BOOT_SIZE. The filler's 32-bit word at
; file offset N is N * FILLER_FACTOR, so a misplaced sector shows too.

%include "boot-file.inc"

        bits    16
        org     BOOT_OFFSET

CODE_SIZE       equ 512
FILLER_FACTOR   equ 2654435761

        push    cs
        pop     ds
        cld

        mov     si, $$
        mov     cx, CODE_SIZE / 4
        xor     edx, edx
.sum:   lodsd
        add     edx, eax
        loop    .sum
        jnz     corrupt

        mov     ecx, CODE_SIZE
.word:  lea     eax, [ecx + BOOT_SEGMENT * 16 + BOOT_OFFSET]
        mov     bx, ax
        and     bx, 15
        shr     eax, 4
        mov     es, ax
        imul    eax, ecx, FILLER_FACTOR
        cmp     eax, [es:bx]
        jne     corrupt
        add     ecx, 4
        cmp     ecx, BOOT_SIZE
        jb      .word

        mov     di, intact
        jmp     report
corrupt:
        mov     di, damaged

; The serial line comes last, so the screen is complete when a test reads it.
report: mov     si, notice
        call    screen_print
        mov     si, di
        call    screen_print
        call    serial_print
.halt:  hlt
        jmp     .halt

; Shows the zero-terminated text at DS:SI.
screen_print:
        pusha
.next:  lodsb
        test    al, al
        jz      .done
        mov     ah, 0x0E
        mov     bx, 7
        int     0x10
        jmp     .next
.done:  popa
        ret

%include "serial.inc"

notice: db      `\r\nThis is the test loader of haos-clover, not Clover.\r\n`
        db      `It does not start Home Assistant OS.\r\n`, 0
intact: db      `test-loader: boot ok\r\n`, 0
damaged:
        db      `test-loader: boot corrupt\r\n`, 0

        times   CODE_SIZE - 4 - ($ - $$) db 0
        dd      CHECKSUM                ; set by the build so that the code's words add up to 0
