//! The maps of the loaded object, typed.

use anyhow::Context;
use aya::Ebpf;
use aya::maps::{Map, MapData, MapError};

pub type Array<V> = aya::maps::Array<MapData, V>;
pub type PerCpuArray<V> = aya::maps::PerCpuArray<MapData, V>;
pub type Table<K, V> = aya::maps::HashMap<MapData, K, V>;
pub type PerCpuTable<K, V> = aya::maps::PerCpuHashMap<MapData, K, V>;
pub type Queue<V> = aya::maps::Queue<MapData, V>;
pub type Ring = aya::maps::RingBuf<MapData>;

/// Call this only after the programs are loaded: they refer to the maps by descriptor.
pub fn take<T: TryFrom<Map, Error = MapError>>(object: &mut Ebpf, name: &str) -> anyhow::Result<T> {
    let map = object.take_map(name).with_context(|| format!("the eBPF object has no map {name}"))?;
    map.try_into().with_context(|| format!("the eBPF map {name} has another layout; run `cargo xtask ebpf`"))
}

/// The kernel's id of a hash map that has not been taken yet.
pub fn id(object: &Ebpf, name: &str) -> Option<u32> {
    let (Map::HashMap(data) | Map::LruHashMap(data)) = object.map(name)? else { return None };
    Some(data.info().ok()?.id())
}

/// Opens another process's map, which then lives on without that process.
pub fn open<T: TryFrom<Map>>(id: u32) -> Option<T> {
    Map::from_map_data(MapData::from_id(id).ok()?).ok()?.try_into().ok()
}
