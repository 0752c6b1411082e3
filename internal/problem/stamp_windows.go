package problem

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

func stampOf(path string) (stamp, error) {
	file, err := os.Open(path)
	if err != nil {
		return stamp{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return stamp{}, err
	}
	s := stamp{size: info.Size(), modified: info.ModTime().UnixNano()}
	// This is FILE_BASIC_INFO, whose times count steps of 100 ns from 1601.
	var basic struct{ created, accessed, written, changed, attributes int64 }
	const unixEpoch = 116444736000000000
	if windows.GetFileInformationByHandleEx(windows.Handle(file.Fd()), windows.FileBasicInfo, (*byte)(unsafe.Pointer(&basic)), uint32(unsafe.Sizeof(basic))) == nil && basic.changed > 0 {
		s.changed = (basic.changed - unixEpoch) * 100
	}
	return s, nil
}
