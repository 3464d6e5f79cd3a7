// What `@effect/platform-node` gives a test on Effect 4.
export * as NodeFileSystem from "platform-node4/NodeFileSystem"
