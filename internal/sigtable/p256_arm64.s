//go:build !purego

#include "textflag.h"

// These follow p256_mul.go step by step.

#define t0 R3
#define t1 R4
#define t2 R5
#define t3 R6
#define t4 R7
#define t5 R8
#define t6 R9
#define t7 R10
#define y0 R11
#define y1 R12
#define y2 R13
#define y3 R14
#define a R15
#define s0 R19
#define s1 R20
#define s2 R21
#define s3 R22
#define p1 R23
#define p3 R24

// ROW adds a·y to r0..r3, and sets r4. Multiplications leave the carry alone.
#define ROW(r0, r1, r2, r3, r4) \
	MUL   a, y0, s0; \
	MUL   a, y1, s1; \
	MUL   a, y2, s2; \
	MUL   a, y3, s3; \
	ADDS  s0, r0; \
	UMULH a, y0, s0; \
	ADCS  s1, r1; \
	UMULH a, y1, s1; \
	ADCS  s2, r2; \
	UMULH a, y2, s2; \
	ADCS  s3, r3; \
	UMULH a, y3, s3; \
	ADC   ZR, s3, r4; \
	ADDS  s0, r1; \
	ADCS  s1, r2; \
	ADCS  s2, r3; \
	ADC   ZR, r4

// DROP is dropLimb, and leaves the new top limb in r0. r0·p3 is r0·(2^64 + 1) − r0·2^32, which needs no multiplier.
#define DROP(r0, r1, r2, r3) \
	LSL  $32, r0, s0; \
	LSR  $32, r0, s1; \
	SUBS s0, r0, s2; \
	SBC  s1, r0, r0; \
	ADDS s0, r1; \
	ADCS s1, r2; \
	ADCS s2, r3; \
	ADC  ZR, r0

// REDUCE stores t / 2^256 mod p at R0.
#define REDUCE \
	MOVD $0x00000000ffffffff, p1; \
	MOVD $0xffffffff00000001, p3; \
	DROP(t0, t1, t2, t3); \
	DROP(t1, t2, t3, t0); \
	DROP(t2, t3, t0, t1); \
	DROP(t3, t0, t1, t2); \
	ADDS t4, t0; \
	ADCS t5, t1; \
	ADCS t6, t2; \
	ADCS t7, t3; \
	ADC  ZR, ZR, t4; \
	MOVD $-1, a; \
	SUBS a, t0, s0; \
	SBCS p1, t1, s1; \
	SBCS ZR, t2, s2; \
	SBCS p3, t3, s3; \
	SBCS ZR, t4, t4; \
	CSEL CS, s0, t0, t0; \
	CSEL CS, s1, t1, t1; \
	CSEL CS, s2, t2, t2; \
	CSEL CS, s3, t3, t3; \
	STP  (t0, t1), 0(R0); \
	STP  (t2, t3), 16(R0)

// func mulARM(z, x, y *element)
TEXT ·mulARM(SB), NOSPLIT, $0-24
	MOVD z+0(FP), R0
	MOVD x+8(FP), R1
	MOVD y+16(FP), R2
	LDP  0(R2), (y0, y1)
	LDP  16(R2), (y2, y3)

	MOVD  0(R1), a
	MUL   a, y0, t0
	UMULH a, y0, s0
	MUL   a, y1, t1
	UMULH a, y1, s1
	MUL   a, y2, t2
	UMULH a, y2, s2
	MUL   a, y3, t3
	UMULH a, y3, t4
	ADDS  s0, t1
	ADCS  s1, t2
	ADCS  s2, t3
	ADC   ZR, t4

	MOVD 8(R1), a
	ROW(t1, t2, t3, t4, t5)
	MOVD 16(R1), a
	ROW(t2, t3, t4, t5, t6)
	MOVD 24(R1), a
	ROW(t3, t4, t5, t6, t7)
	REDUCE
	RET

// func squareARM(z, x *element)
TEXT ·squareARM(SB), NOSPLIT, $0-16
	MOVD z+0(FP), R0
	MOVD x+8(FP), R1
	LDP  0(R1), (y0, y1)
	LDP  16(R1), (y2, y3)

	// The products of different limbs, which count twice.
	MUL   y0, y1, t1
	UMULH y0, y1, s0
	MUL   y0, y2, t2
	UMULH y0, y2, s1
	MUL   y0, y3, t3
	UMULH y0, y3, s2
	MUL   y1, y3, t4
	UMULH y1, y3, s3
	MUL   y2, y3, t5
	UMULH y2, y3, t6
	ADDS  s0, t2
	ADCS  s1, t3
	ADCS  s2, t4
	ADCS  s3, t5
	ADC   ZR, t6
	MUL   y1, y2, s0
	UMULH y1, y2, s1
	ADDS  s0, t3
	ADCS  s1, t4
	ADCS  ZR, t5
	ADC   ZR, t6

	ADDS t1, t1
	ADCS t2, t2
	ADCS t3, t3
	ADCS t4, t4
	ADCS t5, t5
	ADCS t6, t6
	ADC  ZR, ZR, t7

	MUL   y0, y0, t0
	UMULH y0, y0, s0
	MUL   y1, y1, s1
	UMULH y1, y1, s2
	ADDS  s0, t1
	MUL   y2, y2, s0
	ADCS  s1, t2
	UMULH y2, y2, s1
	ADCS  s2, t3
	MUL   y3, y3, s2
	UMULH y3, y3, s3
	ADCS  s0, t4
	ADCS  s1, t5
	ADCS  s2, t6
	ADC   s3, t7
	REDUCE
	RET
