#include "textflag.h"

// One row of the tile gains an element of a times the panel's row in Y12, Y13.
#define ROW(element, left, right) \
	VBROADCASTSD element, Y14;    \
	VFMADD231PD  Y12, Y14, left;  \
	VFMADD231PD  Y13, Y14, right

#define STORE(left, right) \
	VADDPD  (DI), left, left;     \
	VADDPD  32(DI), right, right; \
	VMOVUPD left, (DI);           \
	VMOVUPD right, 32(DI);        \
	ADDQ    R10, DI

// func tileAVX2(depth int, a *float64, aRowStep, aColStep int, panel, c *float64, cRowStep int)
TEXT ·tileAVX2(SB), NOSPLIT, $0-56
	MOVQ depth+0(FP), CX
	MOVQ a+8(FP), AX
	MOVQ aRowStep+16(FP), R8
	MOVQ aColStep+24(FP), R9
	MOVQ panel+32(FP), SI
	MOVQ c+40(FP), DI
	MOVQ cRowStep+48(FP), R10
	SHLQ $3, R8
	SHLQ $3, R9
	SHLQ $3, R10
	LEAQ (AX)(R8*2), BX // BX points at the fourth row of a
	ADDQ R8, BX
	VZEROALL

step:
	VMOVUPD (SI), Y12
	VMOVUPD 32(SI), Y13
	ROW((AX), Y0, Y1)
	ROW((AX)(R8*1), Y2, Y3)
	ROW((AX)(R8*2), Y4, Y5)
	ROW((BX), Y6, Y7)
	ROW((BX)(R8*1), Y8, Y9)
	ROW((BX)(R8*2), Y10, Y11)
	ADDQ $64, SI
	ADDQ R9, AX
	ADDQ R9, BX
	DECQ CX
	JNZ  step

	STORE(Y0, Y1)
	STORE(Y2, Y3)
	STORE(Y4, Y5)
	STORE(Y6, Y7)
	STORE(Y8, Y9)
	STORE(Y10, Y11)
	VZEROUPPER
	RET

// func sqrtAVX2(values *float64, quads int)
TEXT ·sqrtAVX2(SB), NOSPLIT, $0-16
	MOVQ   values+0(FP), SI
	MOVQ   quads+8(FP), CX
	VXORPD Y1, Y1, Y1

quad:
	VMAXPD  (SI), Y1, Y0
	VSQRTPD Y0, Y0
	VMOVUPD Y0, (SI)
	ADDQ    $32, SI
	DECQ    CX
	JNZ     quad
	VZEROUPPER
	RET
