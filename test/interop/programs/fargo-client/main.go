// Usage: client SERVICE_URL NAME PORT METADATA_JSON xml|json
// Registers through the fargo library, and serves the instances that the library has discovered at /view.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/hudl/fargo"
	"github.com/op/go-logging"
)

type seen struct {
	App      string         `json:"app"`
	Host     string         `json:"host"`
	Port     int            `json:"port"`
	Metadata map[string]any `json:"metadata"`
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func describe(name, portText, metadataJSON string) *fargo.Instance {
	port, err := strconv.Atoi(portText)
	check(err)
	instance := &fargo.Instance{
		App: name, HostName: "127.0.0.1", IPAddr: "127.0.0.1", Port: port, PortEnabled: true,
		VipAddress: name, Status: fargo.UP, DataCenterInfo: fargo.DataCenterInfo{Name: fargo.MyOwn},
	}
	var metadata map[string]string
	check(json.Unmarshal([]byte(metadataJSON), &metadata))
	for key, value := range metadata {
		instance.SetMetadataString(key, value)
	}
	return instance
}

func view(registry *fargo.EurekaConnection) http.HandlerFunc {
	return func(response http.ResponseWriter, _ *http.Request) {
		apps, err := registry.GetApps()
		if err != nil {
			http.Error(response, err.Error(), http.StatusBadGateway)
			return
		}
		all := []seen{}
		for _, app := range apps {
			for _, instance := range app.Instances {
				if instance.Status == fargo.UP {
					all = append(all, seen{instance.App, instance.HostName, instance.Port, instance.Metadata.GetMap()})
				}
			}
		}
		json.NewEncoder(response).Encode(all)
	}
}

func main() {
	logging.SetLevel(logging.WARNING, "")
	registry := fargo.NewConn(os.Args[1])
	registry.UseJson = os.Args[5] == "json"
	instance := describe(os.Args[2], os.Args[3], os.Args[4])
	check(registry.RegisterInstance(instance))

	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)
	listener, err := net.Listen("tcp", "127.0.0.1:"+os.Args[3])
	check(err)
	go http.Serve(listener, view(&registry))
	fmt.Println("ready")

	// fargo has no timers: renewing, and registering again after a 404, are up to its caller.
	for {
		select {
		case <-stop:
			check(registry.DeregisterInstance(instance))
			return
		case <-time.After(500 * time.Millisecond):
			if status, _ := fargo.HTTPResponseStatusCode(registry.HeartBeatInstance(instance)); status == http.StatusNotFound {
				check(registry.ReregisterInstance(instance))
			}
		}
	}
}
