; The file BOOT in memory. The address and the sizes are those of Clover's.

BOOT_SEGMENT    equ 0x2000
BOOT_OFFSET     equ 0x200
BOOT_SIZE       equ 450048
BOOT_MAX_SIZE   equ 491008
