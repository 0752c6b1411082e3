#include "textflag.h"

// AX and BX point at the first and fourth rows of a, which are R8 bytes apart.
#define STRIDES \
	SHLQ $2, R8;         \
	SHLQ $2, R9;         \
	SHLQ $2, R10;        \
	LEAQ (AX)(R8*2), BX; \
	ADDQ R8, BX

#define ADVANCE \
	ADDQ R10, SI; \
	ADDQ R9, AX;  \
	ADDQ R9, BX;  \
	DECQ CX

// One row of the tile gains an element of a times b's row.
#define ROW2(element, c0, c1) \
	VBROADCASTSS element, Y14; \
	VFMADD231PS  Y12, Y14, c0; \
	VFMADD231PS  Y13, Y14, c1

#define STORE2(c0, c1) \
	VMOVUPS c0, (DI);   \
	VMOVUPS c1, 32(DI); \
	ADDQ    R10, DI

// func tileAVX2(depth int, a *float32, rowStep, depthStep int, b, c *float32, stride int)
TEXT ·tileAVX2(SB), NOSPLIT, $0-56
	MOVQ depth+0(FP), CX
	MOVQ a+8(FP), AX
	MOVQ rowStep+16(FP), R8
	MOVQ depthStep+24(FP), R9
	MOVQ b+32(FP), SI
	MOVQ c+40(FP), DI
	MOVQ stride+48(FP), R10
	STRIDES
	VZEROALL

step:
	VMOVUPS (SI), Y12
	VMOVUPS 32(SI), Y13
	ROW2((AX), Y0, Y1)
	ROW2((AX)(R8*1), Y2, Y3)
	ROW2((AX)(R8*2), Y4, Y5)
	ROW2((BX), Y6, Y7)
	ROW2((BX)(R8*1), Y8, Y9)
	ROW2((BX)(R8*2), Y10, Y11)
	ADVANCE
	JNZ step

	STORE2(Y0, Y1)
	STORE2(Y2, Y3)
	STORE2(Y4, Y5)
	STORE2(Y6, Y7)
	STORE2(Y8, Y9)
	STORE2(Y10, Y11)
	VZEROUPPER
	RET

#define ZERO4(c0, c1, c2, c3) \
	VPXORD c0, c0, c0; \
	VPXORD c1, c1, c1; \
	VPXORD c2, c2, c2; \
	VPXORD c3, c3, c3

#define ROW4(element, c0, c1, c2, c3) \
	VBROADCASTSS element, Z28; \
	VFMADD231PS  Z24, Z28, c0; \
	VFMADD231PS  Z25, Z28, c1; \
	VFMADD231PS  Z26, Z28, c2; \
	VFMADD231PS  Z27, Z28, c3

#define STORE4(c0, c1, c2, c3) \
	VMOVUPS c0, (DI);    \
	VMOVUPS c1, 64(DI);  \
	VMOVUPS c2, 128(DI); \
	VMOVUPS c3, 192(DI); \
	ADDQ    R10, DI

// func tileAVX512(depth int, a *float32, rowStep, depthStep int, b, c *float32, stride int)
TEXT ·tileAVX512(SB), NOSPLIT, $0-56
	MOVQ depth+0(FP), CX
	MOVQ a+8(FP), AX
	MOVQ rowStep+16(FP), R8
	MOVQ depthStep+24(FP), R9
	MOVQ b+32(FP), SI
	MOVQ c+40(FP), DI
	MOVQ stride+48(FP), R10
	STRIDES
	VZEROALL
	ZERO4(Z16, Z17, Z18, Z19)
	ZERO4(Z20, Z21, Z22, Z23)

step:
	VMOVUPS (SI), Z24
	VMOVUPS 64(SI), Z25
	VMOVUPS 128(SI), Z26
	VMOVUPS 192(SI), Z27
	ROW4((AX), Z0, Z1, Z2, Z3)
	ROW4((AX)(R8*1), Z4, Z5, Z6, Z7)
	ROW4((AX)(R8*2), Z8, Z9, Z10, Z11)
	ROW4((BX), Z12, Z13, Z14, Z15)
	ROW4((BX)(R8*1), Z16, Z17, Z18, Z19)
	ROW4((BX)(R8*2), Z20, Z21, Z22, Z23)
	ADVANCE
	JNZ step

	STORE4(Z0, Z1, Z2, Z3)
	STORE4(Z4, Z5, Z6, Z7)
	STORE4(Z8, Z9, Z10, Z11)
	STORE4(Z12, Z13, Z14, Z15)
	STORE4(Z16, Z17, Z18, Z19)
	STORE4(Z20, Z21, Z22, Z23)
	VZEROUPPER
	RET

#define CONSTANT(bits, x, y) \
	MOVL         $bits, AX; \
	VMOVD        AX, x;     \
	VBROADCASTSS x, y

// func activateAVX2(values, slopes *float32, octets int)
TEXT ·activateAVX2(SB), NOSPLIT, $0-24
	MOVQ values+0(FP), SI
	MOVQ slopes+8(FP), DI
	MOVQ octets+16(FP), CX
	CONSTANT(0x3f000000, X8, Y8)   // 0.5
	CONSTANT(0x3f800000, X9, Y9)   // 1
	CONSTANT(0x40800000, X10, Y10) // 4

octet:
	VMOVUPS     (SI), Y0
	VMOVAPS     Y10, Y1
	VFMADD231PS Y0, Y0, Y1
	VSQRTPS     Y1, Y1
	VDIVPS      Y1, Y9, Y1 // r
	VMULPS      Y0, Y1, Y2 // x·r
	VMOVAPS     Y8, Y3
	VFMADD231PS Y2, Y8, Y3 // the gate
	VMULPS      Y0, Y3, Y0
	VMULPS      Y1, Y1, Y1
	VADDPS      Y2, Y2, Y2
	VFMADD231PS Y1, Y2, Y3
	VMOVUPS     Y0, (SI)
	VMOVUPS     Y3, (DI)
	ADDQ        $32, SI
	ADDQ        $32, DI
	DECQ        CX
	JNZ         octet
	VZEROUPPER
	RET

// func adamAVX2(step *AdamStep, weights, gradient, first, second *float32, octets int)
TEXT ·adamAVX2(SB), NOSPLIT, $0-48
	MOVQ         step+0(FP), AX
	MOVQ         weights+8(FP), DI
	MOVQ         gradient+16(FP), SI
	MOVQ         first+24(FP), R8
	MOVQ         second+32(FP), R9
	MOVQ         octets+40(FP), CX
	VBROADCASTSS (AX), Y8
	VBROADCASTSS 4(AX), Y9
	VBROADCASTSS 8(AX), Y10
	VBROADCASTSS 12(AX), Y11
	VBROADCASTSS 16(AX), Y12
	VBROADCASTSS 20(AX), Y13
	VBROADCASTSS 24(AX), Y14
	XORQ         BX, BX

octet:
	VMOVUPS      (SI)(BX*1), Y0
	VMULPS       (R8)(BX*1), Y8, Y1
	VFMADD231PS  Y0, Y9, Y1
	VMOVUPS      Y1, (R8)(BX*1)
	VMULPS       Y0, Y0, Y0
	VMULPS       (R9)(BX*1), Y10, Y2
	VFMADD231PS  Y0, Y11, Y2
	VMOVUPS      Y2, (R9)(BX*1)
	VSQRTPS      Y2, Y2
	VADDPS       Y13, Y2, Y2
	VDIVPS       Y2, Y1, Y1
	VMULPS       (DI)(BX*1), Y14, Y3
	VFNMADD231PS Y1, Y12, Y3
	VMOVUPS      Y3, (DI)(BX*1)
	ADDQ         $32, BX
	DECQ         CX
	JNZ          octet
	VZEROUPPER
	RET
