package sigtable

// mul32 is mul64 for processors that would put each 64-bit product and carry together from halves.
func (z *element) mul32(x, y *element) {
	a, b := halves(x), halves(y)
	var t [16]uint32
	for i, word := range &a {
		row, by := (*[9]uint32)(t[i:]), uint64(word)
		sum := by*uint64(b[0]) + uint64(row[0])
		row[0], sum = uint32(sum), by*uint64(b[1])+uint64(row[1])+sum>>32
		row[1], sum = uint32(sum), by*uint64(b[2])+uint64(row[2])+sum>>32
		row[2], sum = uint32(sum), by*uint64(b[3])+uint64(row[3])+sum>>32
		row[3], sum = uint32(sum), by*uint64(b[4])+uint64(row[4])+sum>>32
		row[4], sum = uint32(sum), by*uint64(b[5])+uint64(row[5])+sum>>32
		row[5], sum = uint32(sum), by*uint64(b[6])+uint64(row[6])+sum>>32
		row[6], sum = uint32(sum), by*uint64(b[7])+uint64(row[7])+sum>>32
		row[7], row[8] = uint32(sum), uint32(sum>>32)
	}

	// Word i is cleared by adding its value m times p, and m·(p+1) is m at the words i+3, i+6 and i+8, less m at i+7.
	var cleared [24]uint32 // m of word i is at i+8
	var sum int64
	for i := range 16 {
		sum = sum>>32 + int64(t[i]) + int64(cleared[i+5]) + int64(cleared[i+2]) - int64(cleared[i+1]) + int64(cleared[i])
		if t[i] = uint32(sum); i < 8 {
			cleared[i+8] = t[i]
		}
	}
	join := func(i int) uint64 { return uint64(t[i]) | uint64(t[i+1])<<32 }
	*z = element{join(8), join(10), join(12), join(14)}
	if sum>>32 != 0 || z[3] >= p3 {
		z.reduceOnce(z[0], z[1], z[2], z[3], uint64(sum>>32))
	}
}

func halves(x *element) [8]uint32 {
	return [8]uint32{
		uint32(x[0]), uint32(x[0] >> 32), uint32(x[1]), uint32(x[1] >> 32), uint32(x[2]), uint32(x[2] >> 32), uint32(x[3]), uint32(x[3] >> 32),
	}
}
